// Package credentials owns where credentials stand in a request: reading them,
// and taking them out.
package credentials

import (
	"net/http"
	"net/textproto"
	"net/url"
	"slices"
	"strings"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/headername"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/wire/params"
)

// MaxSize is the limit for any credential.
const MaxSize = 16 << 10

// Kind is a part of a request.
type Kind string

// The places for a credential.
const (
	Header    Kind = "header"
	Query     Kind = "query"
	Cookie    Kind = "cookie"
	Basic     Kind = "basic"
	WebSocket Kind = "websocket"
)

const authorization = "Authorization"

// Source is one "from" line.
type Source struct {
	Kind Kind
	// Name is a header's, a parameter's or a cookie's.
	Name string
	// These cover what some upstream takes for Name: as a header, and as a parameter or a cookie.
	folded    string
	spellings params.Names

	// schemes may stand before a header's credential, and with bare, none need.
	schemes []string
	bare    bool
	// shared is set for the two sources that divide Authorization between them.
	shared    bool
	challenge bool
}

func (s *Source) String() string {
	switch s.Kind {
	case Basic:
		return "Basic header"
	case WebSocket:
		return "list of WebSocket subprotocols"
	}
	return string(s.Kind) + " " + s.Name
}

// Ambient reports whether a browser sends the credential by itself.
func (s *Source) Ambient() bool { return s.Kind == Cookie || s.challenge }

// TakesSuccessor reports whether the sender of r can use a rotated token. A
// browser hides the answer to a WebSocket, and what it sends by itself must not
// become a token that scripts can read.
func (s *Source) TakesSuccessor(r *http.Request) bool {
	switch s.Kind {
	case Basic:
		return !s.challenge || r.Header["Sec-Fetch-Site"] == nil
	case WebSocket:
		return r.Header["Origin"] == nil
	}
	return s.Kind == Header
}

// Credential is what stood in a source.
type Credential struct {
	// Value is empty if that cannot be a credential of ours.
	Value string
	From  *Source
	// Removed is set if an outer gateway has taken it out of the request.
	Removed bool
}

// Sources are a gateway's sources, in order.
type Sources []Source

// NewSources prepares resolved "from" lines.
func NewSources(from []config.From) Sources {
	sources := make(Sources, len(from))
	for i, f := range from {
		switch {
		case f.Header != "":
			sources[i] = headerSource(textproto.CanonicalMIMEHeaderKey(f.Header), strings.Fields(f.Schemes))
		case f.Query != "":
			sources[i] = Source{Kind: Query, Name: f.Query}
		case f.Basic:
			sources[i] = Source{Kind: Basic, Name: authorization, challenge: f.Challenge}
		case f.WebSocket:
			sources[i] = Source{Kind: WebSocket, Name: protocolHeader}
		default:
			sources[i] = Source{Kind: Cookie, Name: f.Cookie}
		}
		sources[i].folded, sources[i].spellings = headername.Fold(sources[i].Name), params.Names{params.NewName(sources[i].Name)}
	}
	if header, basic := sources.Find(Header, authorization), sources.Find(Basic, authorization); header != nil && basic != nil {
		header.shared, basic.shared = true, true
	}
	return sources
}

// Find returns nil if there is no such source.
func (sources Sources) Find(kind Kind, name string) *Source {
	if i := slices.IndexFunc(sources, func(s Source) bool { return s.Kind == kind && s.Name == name }); i >= 0 {
		return &sources[i]
	}
	return nil
}

// Challenges reports whether a 401 offers Basic.
func (sources Sources) Challenges() bool {
	basic := sources.Find(Basic, authorization)
	return basic != nil && basic.challenge
}

// Read appends the request's credentials to found.
func (sources Sources) Read(r *http.Request, found []Credential) ([]Credential, *refusal.Refusal) {
	for i := range sources {
		source := &sources[i]
		value, times := source.read(r)
		if times > 1 {
			return nil, refusal.Ambiguous.Saying("A credential was sent twice.").Because("a credential stands %d times in the %s; send it once", times, source)
		}
		if value == "" {
			continue
		}
		value, usable := source.unwrap(value)
		switch {
		case len(value) > MaxSize:
			return nil, refusal.HeaderTooLarge.Because("the %s has %d bytes, and the limit is 16 KiB; have the issuer leave out claims", source, len(value))
		case !usable:
			found = append(found, Credential{From: source})
		case value != "":
			found = append(found, Credential{Value: value, From: source})
		}
	}
	return found, nil
}

// read returns what stands in the source, as it was sent.
func (s *Source) read(r *http.Request) (value string, times int) {
	switch s.Kind {
	case Header, Basic:
		if values := r.Header[s.Name]; len(values) > 0 {
			return trim(values[0]), len(values)
		}
	case WebSocket:
		return readProtocols(r)
	case Query:
		for pair := range strings.SplitSeq(r.URL.RawQuery, "&") {
			if name, text, _ := strings.Cut(pair, "="); unescape(name) == s.Name {
				value, times = unescape(text), times+1
			}
		}
	case Cookie:
		// Browsers send one name twice if it is set for two paths, the nearer first.
		for _, line := range r.Header["Cookie"] {
			for pair := range strings.SplitSeq(line, ";") {
				if name, text, _ := strings.Cut(trim(pair), "="); name == s.Name {
					return unquote(text), 1
				}
			}
		}
	}
	return value, times
}

// unwrap takes the credential out of what was read. It is empty if there is
// nothing for this source, and not usable if the text has a form that the gateway does not take.
func (s *Source) unwrap(text string) (credential string, usable bool) {
	switch s.Kind {
	case Header:
		return s.unwrapHeader(text)
	case Basic:
		return s.unwrapBasic(text)
	case Cookie:
		return withoutBearer(text), true
	}
	return text, true
}

// Put places a credential in a request, as a client would.
func (s *Source) Put(r *http.Request, credential string) {
	switch s.Kind {
	case Query:
		r.URL.RawQuery = strings.TrimPrefix(r.URL.RawQuery+"&"+url.Values{s.Name: {credential}}.Encode(), "&")
		r.RequestURI = r.URL.RequestURI()
	case Cookie:
		r.Header.Add("Cookie", s.Name+"="+credential)
	case Basic:
		r.Header.Add(s.Name, encodeBasic(credential))
	case WebSocket:
		r.Header.Set("Upgrade", "websocket")
		r.Header.Add(s.Name, marker+", "+credential)
	case Header:
		if !s.bare {
			credential = s.schemes[0] + " " + credential
		}
		r.Header.Add(s.Name, credential)
	}
}

func trim(text string) string { return textproto.TrimString(text) }

func unquote(text string) string {
	if len(text) >= 2 && text[0] == '"' && text[len(text)-1] == '"' {
		return text[1 : len(text)-1]
	}
	return text
}

func unescape(text string) string {
	if plain, err := url.QueryUnescape(text); err == nil {
		return plain
	}
	return text
}
