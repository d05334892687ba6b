package gatetest

import (
	"cmp"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
)

// What an [Introspector] uses. The account changes under form encoding.
const (
	OpaquePrefix   = "op_"
	IntrospectPath = "/introspect"
	ClientID       = "gate:way"
	ClientSecret   = "s3cret+of/the gate%41"
)

// Introspector is a provider of opaque tokens on loopback.
type Introspector struct {
	*httptest.Server
	t testing.TB

	mu       sync.Mutex
	replies  map[string]string
	handlers map[string]http.HandlerFunc
	asked    []string
	visits   map[string]int
}

// StartIntrospector runs one until the test ends. With a certificate, it speaks HTTPS.
func StartIntrospector(t testing.TB, certificate ...tls.Certificate) *Introspector {
	p := &Introspector{t: t, replies: map[string]string{}, handlers: map[string]http.HandlerFunc{}, visits: map[string]int{}}
	p.Handle(IntrospectPath, p.Answer)
	p.Server = httptest.NewUnstartedServer(http.HandlerFunc(p.serve))
	if certificate == nil {
		p.Start()
	} else {
		p.TLS = &tls.Config{Certificates: certificate}
		p.StartTLS()
	}
	t.Cleanup(p.Close)
	return p
}

func (p *Introspector) serve(w http.ResponseWriter, r *http.Request) {
	token := r.PostFormValue("token")
	p.mu.Lock()
	if p.visits[r.URL.Path]++; r.Method == http.MethodPost {
		p.asked = append(p.asked, token)
	}
	handler := p.handlers[r.URL.Path]
	p.mu.Unlock()
	if handler == nil {
		handler = http.NotFound
	}
	handler(w, r)
}

// Answer is the endpoint's usual handler.
func (p *Introspector) Answer(w http.ResponseWriter, r *http.Request) {
	if id, secret, _ := r.BasicAuth(); id != "gate%3Away" || secret != "s3cret%2Bof%2Fthe+gate%2541" {
		w.WriteHeader(http.StatusUnauthorized)
		return
	}
	p.mu.Lock()
	reply := cmp.Or(p.replies[r.PostFormValue("token")], `{"active":false}`)
	p.mu.Unlock()
	_, _ = io.WriteString(w, reply) // the gateway may have left
}

// Handle replaces what a path answers. Without a handler, that is 404.
func (p *Introspector) Handle(path string, handler http.HandlerFunc) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.handlers[path] = handler
}

// Say sets the reply about a token. An empty one makes it inactive.
func (p *Introspector) Say(token, reply string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.replies[token] = reply
}

// ActiveReply is that of an access token from [Epoch] without an end, but for the changes.
func ActiveReply(changes Fields) string {
	text, _ := json.Marshal(Fields{"active": true, "token_type": "Bearer", "aud": testkit.Audience, "sub": testkit.User, "iat": Epoch.Unix()}.With(changes))
	return string(text)
}

// Issue returns a new token that has an [ActiveReply].
func (p *Introspector) Issue(changes Fields) string {
	token := OpaquePrefix + rand.Text()
	p.Say(token, ActiveReply(changes))
	return token
}

// Asked returns the tokens that have arrived since it was last called.
func (p *Introspector) Asked() (tokens []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	tokens, p.asked = p.asked, nil
	return tokens
}

// WantAsked expects exactly these from [Introspector.Asked].
func (p *Introspector) WantAsked(tokens ...string) {
	p.t.Helper()
	if got := p.Asked(); !slices.Equal(got, tokens) {
		p.t.Errorf("the provider was asked about %q, want %q", got, tokens)
	}
}

// Visits counts all requests for a path.
func (p *Introspector) Visits(path string) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.visits[path]
}

// Discovery serves a document that names these.
func Discovery(issuer, endpoint string) http.HandlerFunc {
	return Replying(http.StatusOK, fmt.Sprintf(`{"issuer":%q,"introspection_endpoint":%q}`, issuer, endpoint))
}

// Serving makes the first jwt block ask this provider, with more changes.
func (p *Introspector) Serving(settings config.Gateway, changes ...func(*config.JWT)) config.Gateway {
	settings.JWT = slices.Clone(settings.JWT)
	settings.JWT[0].Introspect = &config.Introspect{ClientID: ClientID, ClientSecret: ClientSecret, URL: p.URL + IntrospectPath}
	for _, change := range changes {
		change(&settings.JWT[0])
	}
	return settings
}

// Prefixed is a change for [Introspector.Serving].
func Prefixed(prefix string) func(*config.JWT) {
	return func(block *config.JWT) { block.Introspect.Prefix = prefix }
}
