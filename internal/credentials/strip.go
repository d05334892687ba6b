package credentials

import (
	"net/http"
	"strings"

	"github.com/authgate/authgate/internal/headername"
)

// HeaderNames lists the header sources, folded.
func (sources Sources) HeaderNames() (folded []string) {
	for _, source := range sources {
		if source.Kind == Header {
			folded = append(folded, source.folded)
		}
	}
	return folded
}

// StripPairs removes from the query and the cookies all that an upstream could
// read as one of the sources, but for the credential in keep, which may be nil.
func (sources Sources) StripPairs(r *http.Request, keep *Source) {
	for i := range sources {
		switch source := &sources[i]; source.Kind {
		case Query:
			source.stripQuery(r, source == keep)
		case Cookie:
			source.stripCookies(r, source == keep)
		}
	}
}

func (s *Source) stripQuery(r *http.Request, keep bool) {
	var kept []string
	for pair := range strings.SplitSeq(r.URL.RawQuery, "&") {
		if name, _, _ := strings.Cut(pair, "="); keep && unescape(name) == s.Name || !s.hidesIn(pair, ";") {
			kept = append(kept, pair)
		}
	}
	if query := strings.Join(kept, "&"); query != r.URL.RawQuery {
		// The URL may be shared with a copy of the request.
		stripped := *r.URL
		stripped.RawQuery = query
		r.URL, r.RequestURI = &stripped, stripped.RequestURI()
	}
}

func (s *Source) stripCookies(r *http.Request, keep bool) {
	var kept []string
	changed := false
	for _, line := range r.Header["Cookie"] {
		for pair := range strings.SplitSeq(line, ";") {
			pair = trim(pair)
			name, _, _ := strings.Cut(pair, "=")
			switch {
			case keep && name == s.Name:
				keep = false
			case s.hidesIn(pair, " \t,"):
				changed = true
				continue
			}
			kept = append(kept, pair)
		}
	}
	if changed && len(kept) == 0 {
		delete(r.Header, "Cookie")
	} else if changed {
		r.Header["Cookie"] = []string{strings.Join(kept, "; ")}
	}
}

// hidesIn reports whether some parser would find the source's name in a pair:
// after an old separator, in another case, encoded, or as PHP's name[].
func (s *Source) hidesIn(pair, separators string) bool {
	for part := range strings.FieldsFuncSeq(pair, func(c rune) bool { return strings.ContainsRune(separators, c) }) {
		name, _, _ := strings.Cut(part, "=")
		name = strings.ReplaceAll(strings.TrimSpace(unescape(name)), " ", "_")
		indexed, _, _ := strings.Cut(name, "[")
		if headername.Is(indexed, s.folded) || headername.Is(strings.ReplaceAll(name, "[", "_"), s.folded) {
			return true
		}
	}
	return false
}
