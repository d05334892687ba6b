package credentials

import (
	"net/http"
	"slices"
	"strings"
)

// HeaderNames lists the header sources, folded.
func (sources Sources) HeaderNames() (folded []string) {
	for _, source := range sources {
		if source.Kind == Header || source.Kind == Basic {
			folded = append(folded, source.folded)
		}
	}
	return folded
}

// StripPairs removes from the query, the cookies and the subprotocols all that an
// upstream could read as one of the sources, but for the credential in keep,
// which may be nil. It changes r's URL in place, since Caddy's placeholders may
// read it through another copy of the request.
func (sources Sources) StripPairs(r *http.Request, keep *Source) {
	for i := range sources {
		switch source := &sources[i]; source.Kind {
		case Cookie:
			source.stripCookies(r, source == keep)
		case WebSocket:
			source.stripProtocols(r.Header)
		}
	}
	if query := sources.StripQuery(r.URL.RawQuery, keep); query != r.URL.RawQuery {
		r.URL.RawQuery = query
		r.RequestURI = r.URL.RequestURI()
	}
}

// StripRemembered removes the password that a browser sends to every path once it has been challenged.
func (sources Sources) StripRemembered(r *http.Request) {
	isBasic := func(text string) bool { _, found := cutScheme(trim(text), basic); return found }
	if slices.ContainsFunc(r.Header[authorization], isBasic) && sources.Challenges() {
		delete(r.Header, authorization)
	}
}

// InQuery reports whether a source is a query parameter.
func (sources Sources) InQuery() bool {
	return slices.ContainsFunc(sources, func(s Source) bool { return s.Kind == Query })
}

// StripQuery is StripPairs for a raw query.
func (sources Sources) StripQuery(query string, keep *Source) string {
	for i := range sources {
		if source := &sources[i]; source.Kind == Query {
			query = source.stripQuery(query, source == keep)
		}
	}
	return query
}

func (s *Source) stripQuery(query string, keep bool) string {
	kept, pairs := make([]string, 0, 16), 0
	for pair := range strings.SplitSeq(query, "&") {
		if name, _, _ := strings.Cut(pair, "="); keep && unescape(name) == s.Name || !s.spellings.HideIn(pair, ";") {
			kept = append(kept, pair)
		}
		pairs++
	}
	if len(kept) == pairs {
		return query
	}
	return strings.Join(kept, "&")
}

func (s *Source) stripCookies(r *http.Request, keep bool) {
	name := ""
	if keep {
		name = s.Name
	}
	s.spellings.RemoveCookies(r.Header, name)
}
