// Package upstream owns the request headers that an upstream may trust: it
// removes a client's copies and writes the gateway's.
package upstream

import (
	"io"
	"net/http"
	"net/textproto"
	"slices"
	"strings"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/headername"
	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/percent"
)

// Headers is one gateway's set of identity headers.
type Headers struct {
	fields []identity.Field
	// claimNames and claimPaths are in the order of Values.
	claimNames, claimPaths []string
	// owned and sources are folded.
	owned, sources []string
}

// New prepares the headers. sources are the folded names of those that hold
// credentials.
func New(settings *config.Gateway, sources []string) *Headers {
	h := &Headers{
		owned:   slices.Clone(headername.PathOverrides),
		sources: sources,
	}
	for field, word := range headername.IdentityWords {
		if settings.IdentityHeaders == nil || slices.Contains(settings.IdentityHeaders, word) {
			h.fields = append(h.fields, identity.Field(field))
		}
	}
	for _, c := range settings.ClaimHeaders {
		h.claimNames = append(h.claimNames, textproto.CanonicalMIMEHeaderKey(c.Header))
		h.claimPaths = append(h.claimPaths, c.Claim)
		h.owned = append(h.owned, headername.Fold(c.Header))
	}
	if settings.IdentityToken != nil {
		h.owned = append(h.owned, headername.Fold(settings.IdentityToken.Header))
	}
	return h
}

// Values are a caller's claim headers, encoded once. An empty one is not sent.
type Values []string

// Values returns nil for a gateway without claim headers.
func (h *Headers) Values(id *identity.Identity) (values Values) {
	for _, path := range h.claimPaths {
		// A copy, or all the claims would stay in memory.
		values = append(values, strings.Clone(encodeClaim(percent.InHeader, id.Claims.Get(path))))
	}
	return values
}

// Set writes a caller's headers into a scrubbed request.
func (h *Headers) Set(r *http.Request, id *identity.Brief, claims Values) {
	count := len(claims)
	for _, field := range h.fields {
		if id.Encoded(field) != "" {
			count++
		}
	}
	// One array for all, and the request's own: later handlers change values in place.
	room := make([]string, count)
	set := func(name, value string) {
		if value != "" {
			room[0] = value
			r.Header[name], room = room[:1:1], room[1:]
		}
	}
	for _, field := range h.fields {
		set(headername.Identity[field], id.Encoded(field))
	}
	for i, value := range claims {
		set(h.claimNames[i], value)
	}
}

// Scrub removes a client's copies of the identity headers, and an upgrade that
// would be a tunnel for more requests. With credentials, it removes the
// credential headers too, all but the one called keep.
func (h *Headers) Scrub(r *http.Request, credentials bool, keep string) {
	for name, values := range r.Header {
		switch {
		case name == keep:
		case h.owns(name), credentials && headername.IsAny(name, h.sources):
			delete(r.Header, name)
		case name == "Connection":
			h.scrubConnection(r.Header, values, keep)
		}
	}
	if slices.ContainsFunc(r.Header["Upgrade"], CarriesHTTP) {
		dropUpgrade(r.Header)
	}
	if r.Trailer != nil {
		scrubTrailers(r, func(name string) bool { return h.owns(name) || headername.IsAny(name, h.sources) })
	}
}

// Remove takes a client's headers of these folded names out of a request, as Scrub does.
func Remove(r *http.Request, folded []string) {
	for name := range r.Header {
		if headername.IsAny(name, folded) {
			delete(r.Header, name)
		}
	}
	if KeepEndToEnd(r.Header, folded); r.Trailer != nil {
		scrubTrailers(r, func(name string) bool { return headername.IsAny(name, folded) })
	}
}

// KeepEndToEnd stops a proxy from dropping the headers of these folded names as hop-by-hop.
func KeepEndToEnd(header http.Header, folded []string) {
	if !isUsualConnection(header["Connection"]) {
		dropConnectionOptions(header, func(option string) bool { return headername.IsAny(option, folded) })
	}
}

func isUsualConnection(lines []string) bool {
	return len(lines) == 0 || len(lines) == 1 && strings.EqualFold(lines[0], "keep-alive")
}

func (h *Headers) owns(name string) bool {
	return headername.HasPrefix(name, headername.OurPrefix) || headername.IsAny(name, h.owned)
}

// scrubConnection stops a proxy from dropping our headers as hop-by-hop.
func (h *Headers) scrubConnection(header http.Header, lines []string, keep string) {
	if isUsualConnection(lines) {
		return
	}
	dropConnectionOptions(header, func(option string) bool { return h.owns(option) || strings.EqualFold(option, keep) })
}

func scrubTrailers(r *http.Request, unwanted func(name string) bool) {
	body := trailerScrubber{r.Body, r.Trailer, unwanted}
	body.scrub()
	r.Body = body
}

// trailerScrubber acts at the body's end, which is when trailers arrive.
type trailerScrubber struct {
	io.ReadCloser
	trailer  http.Header
	unwanted func(name string) bool
}

func (b trailerScrubber) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if err != nil {
		b.scrub()
	}
	return n, err
}

func (b trailerScrubber) scrub() {
	for name := range b.trailer {
		if b.unwanted(name) {
			delete(b.trailer, name)
		}
	}
}
