// Package credentials owns where credentials stand in a request: reading them,
// and taking them out.
package credentials

import (
	"net/http"
	"net/textproto"
	"net/url"
	"strings"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/headername"
	"github.com/authgate/authgate/internal/base/refusal"
)

// MaxSize is the limit for any credential.
const MaxSize = 16 << 10

// Kind is a part of a request.
type Kind string

// The places for a credential.
const (
	Header Kind = "header"
	Query  Kind = "query"
	Cookie Kind = "cookie"
)

// Source is one "from" line.
type Source struct {
	Kind Kind
	Name string
	// folded covers the spellings that some upstream takes for Name.
	folded string
}

func (s *Source) String() string { return string(s.Kind) + " " + s.Name }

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
			sources[i] = Source{Kind: Header, Name: textproto.CanonicalMIMEHeaderKey(f.Header)}
		case f.Query != "":
			sources[i] = Source{Kind: Query, Name: f.Query}
		default:
			sources[i] = Source{Kind: Cookie, Name: f.Cookie}
		}
		sources[i].folded = headername.Fold(sources[i].Name)
	}
	return sources
}

// Read appends the request's credentials to found.
func (sources Sources) Read(r *http.Request, found []Credential) ([]Credential, *refusal.Refusal) {
	for i := range sources {
		source := &sources[i]
		value, times := source.read(r)
		if times > 1 {
			return nil, refusal.Ambiguous.Saying("A credential was sent twice.").Because("the %s stands %d times; send it once", source, times)
		}
		usable := true
		if source.Kind == Header {
			var bearer bool
			value, bearer = cutBearer(value)
			usable = bearer || source.Name != "Authorization"
		}
		switch {
		case len(value) > MaxSize:
			return nil, refusal.HeaderTooLarge.Because("the %s has %d bytes, and the limit is 16 KiB; have the issuer leave out claims", source, len(value))
		case value == "":
		case usable:
			found = append(found, Credential{Value: value, From: source})
		default:
			found = append(found, Credential{From: source})
		}
	}
	return found, nil
}

func (s *Source) read(r *http.Request) (value string, times int) {
	switch s.Kind {
	case Header:
		if values := r.Header[s.Name]; len(values) > 0 {
			return values[0], len(values)
		}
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

func cutBearer(value string) (rest string, found bool) {
	const scheme = "bearer"
	value = trim(value)
	if len(value) < len(scheme) || !strings.EqualFold(value[:len(scheme)], scheme) {
		return value, false
	}
	if rest = value[len(scheme):]; rest != "" && rest[0] != ' ' && rest[0] != '\t' {
		return value, false
	}
	return trim(rest), true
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
