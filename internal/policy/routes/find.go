package routes

import (
	"net/http"
	"net/url"

	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/wire/upstream"
)

var (
	errNoPath = refusal.Ambiguous.Saying("The request needs a path that starts with a slash.").
			Because("the request's target is not a path; if Caddy strips a prefix, let it end before a slash")
	errMethod   = refusal.Ambiguous.Saying("The request names a second method, which has other rules.")
	errSpelling = refusal.Ambiguous.Saying("The path must be written exactly as its route is.").
			Because("the path is another spelling of an open route with allow, enforce_jwt or pins; mind letter case, encoding and the final slash")
)

// Find returns the request's route.
func (t *Table) Find(r *http.Request) (Match, *refusal.Refusal) { return t.FindAt(r, r.Method, r.URL) }

// FindAt returns the route that a request has with this method and path.
func (t *Table) FindAt(r *http.Request, method string, u *url.URL) (Match, *refusal.Refusal) {
	if method == http.MethodConnect && ConnectProtocol(r) == "websocket" {
		method = http.MethodGet // as the upstream will get it
	}
	if u.Opaque != "" || u.Path == "" && method == http.MethodConnect || u.Path != "" && u.Path[0] != '/' {
		return Match{}, errNoPath
	}
	match, refused := t.find(method, u)
	if match.misspelt {
		return Match{}, errSpelling
	}
	if refused != nil || !t.byMethod {
		return match, refused
	}
	for i, other := range upstream.OtherMethods(r) {
		if alternative, refused := t.find(other, u); i == upstream.MaxOverrides || refused != nil || !alternative.sameRoute(match) {
			return Match{}, errMethod.Because("an override or the letter case could turn %.20q into %.20q, which may have another route; send the real method", r.Method, other)
		}
	}
	return match, nil
}

// ConnectProtocol returns what an extended CONNECT asks for, which is how
// HTTP/2 and HTTP/3 upgrade. It is empty for any other request.
func ConnectProtocol(r *http.Request) string {
	switch {
	case r.Method != http.MethodConnect:
		return ""
	case r.ProtoMajor == 3 && r.URL.Path != "":
		return r.Proto
	}
	return r.Header.Get(":protocol")
}

func (t *Table) find(method string, u *url.URL) (Match, *refusal.Refusal) {
	switch {
	case u.Path == "":
		return t.match(method, "/"), nil
	case u.RawPath == "" && IsPlain(u.Path):
		return t.match(method, u.Path), nil
	}
	raw := u.RawPath
	if upstream.Decode(raw) != u.Path || raw[0] != '/' { // a rewrite has left it behind
		raw = u.EscapedPath()
	}
	return t.matchEveryReading(method, raw)
}

// IsPlain reports whether a decoded path has only one reading.
func IsPlain(path string) bool {
	for i := range len(path) {
		switch c := path[i]; {
		case c <= ' ', c >= 0x7f, c == '%', c == ';', c == '\\', c == '?', c == '#':
			return false
		case (c == '.' || c == '/') && i > 0 && path[i-1] == '/':
			return false
		case c == '.' && (i == len(path)-1 || path[i+1] == '/'):
			return false
		}
	}
	return true
}

func (m Match) sameRoute(other Match) bool {
	if m.Closed || other.Closed {
		return m.Closed == other.Closed
	}
	return m.Entry == other.Entry && m.misspelt == other.misspelt
}

func (m Match) sameParams(other Match) bool {
	if m.Entry == nil || m.Closed {
		return true
	}
	for _, segment := range m.Entry.pattern.Segments {
		if segment.Param != "" && m.Param(segment.Param) != other.Param(segment.Param) {
			return false
		}
	}
	return true
}

func (m Match) isOpen() bool { return m.Entry != nil && !m.Closed && !m.misspelt && m.Entry.Open() }

func (m Match) isPublic() bool { return m.isOpen() && m.Entry.Public }

// mayBeStricterThan reports whether m could refuse someone whom other passes.
func (m Match) mayBeStricterThan(other Match) bool {
	switch {
	case m.sameRoute(other) || m.isPublic() && !m.Entry.Pinned() || other.Closed || other.Entry != nil && other.Entry.Deny:
		return false
	case other.isPublic(), other.isOpen() && !m.isOpen():
		return true
	}
	return m.Entry != nil && (m.Entry.Guards() || m.Entry.Deny || m.Entry.Fallback())
}
