package authz_test

import (
	"encoding/json"
	"io"
	"net/http"
	"net/netip"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
)

// storage is an empty store, with the tokens block that it needs, if any.
type storage struct {
	store  config.Store
	tokens *config.Tokens
	redis  *testkit.Redis
}

// storages lists the stores on which sessions must behave alike.
var storages = map[string]func(testing.TB) storage{"file": fileStorage, "redis": redisStorage}

func fileStorage(t testing.TB) storage {
	return storage{store: config.Store{File: filepath.Join(t.TempDir(), "state.db")}}
}

func redisStorage(t testing.TB) storage {
	redis := testkit.StartRedis(t, testkit.RedisOptions{})
	return storage{config.Store{Redis: redis.URL()}, &config.Tokens{SigningKeyFiles: []string{signingKeyFile(t, "redis")}}, redis}
}

// advance moves the clock for the store as well. Redis goes by the real one,
// and with [clock.advance] alone keeps the records that have expired.
func (s storage) advance(g *gate, by time.Duration) {
	if g.advance(by); s.redis != nil {
		// A record's end in Redis is late by the time that its write took.
		s.redis.ExpireBefore(g.now().Add(time.Second))
	}
}

func onEachStore(t *testing.T, test func(*testing.T, storage)) {
	for name, empty := range storages {
		t.Run(name, func(t *testing.T) { test(t, empty(t)) })
	}
}

// The credentials of the apps called web and shop.
const (
	webPublic = "public-token-of-web"
	// webSecret changes under form encoding, and under decoding.
	webSecret  = "secret+of/web=with%41-odd:signs"
	shopPublic = "public-token-of-shop"
	shopSecret = "secret-of-the-shop-backend"
)

// The verdicts of the token endpoints.
const (
	answered     = "200"
	badRequest   = "400 invalid_request"
	tokenRevoked = "401 token_revoked"
	appExpired   = "401 key_expired"
	reused       = "401 refresh_token_reused"
	mismatch     = "406 binding_mismatch"
)

// apps is [usual] with two apps. The changes apply to the first, web.
func (s storage) apps(t testing.TB, changes ...func(*config.App)) config.Gateway {
	settings := usual(t,
		route("/web", `"allow": ["web"]`),
		route("/web/backend", `"allow": ["web.secret"]`),
		route("/shop", `"allow": ["shop"]`),
	)
	settings.Apps = []config.App{{
		Name: "web", PublicTokens: []string{webPublic}, Secrets: []string{hashOf(t, webSecret)}, Scopes: []string{"read", "write"},
		Lifetime: config.Duration(time.Hour), MaxSession: config.Duration(24 * time.Hour), Exchange: []string{"default"},
	}, {
		Name: "shop", PublicTokens: []string{shopPublic}, Secrets: []string{hashOf(t, shopSecret)},
	}}
	for _, change := range changes {
		change(&settings.Apps[0])
	}
	settings.Store, settings.Tokens = &s.store, new(config.Tokens)
	if s.tokens != nil {
		*settings.Tokens = *s.tokens
	}
	return settings
}

func boundTo(parts ...string) func(*config.App) { return func(app *config.App) { app.Bind = parts } }

// reloadWith starts the next gateway before it closes this one.
func (g *gate) reloadWith(settings config.Gateway) *gate {
	g.t.Helper()
	next, err := g.tryBeside(settings, true)
	if err != nil {
		g.t.Fatal(err)
	}
	g.stop()
	return next
}

// fields is a JSON body.
type fields = claims

// peer is a header that [bodyRequest] turns into the client's address.
func peer(address string) string { return "Peer: " + address }

func bodyRequest(line, body string, headers ...string) *http.Request {
	r := request(line, headers...)
	r.Body, r.ContentLength = io.NopCloser(strings.NewReader(body)), int64(len(body))
	if address := r.Header.Get("Peer"); address != "" {
		r.RemoteAddr = netip.AddrPortFrom(netip.MustParseAddr(address), 4000).String()
	}
	return r
}

const (
	asJSON = "Content-Type: application/json"
	asForm = "Content-Type: application/x-www-form-urlencoded"
)

func (g *gate) call(endpoint string, body fields, headers ...string) outcome {
	text, err := json.Marshal(body)
	if err != nil {
		panic(err)
	}
	return g.do(bodyRequest("POST /auth/"+endpoint, string(text), append(headers, asJSON)...))
}

// use sends a token to the route of the app web.
func (g *gate) use(token string, headers ...string) outcome {
	return g.do(bodyRequest("GET /web", "", append(headers, bearer(token))...))
}

// issued is what a grant answers.
type issued struct {
	Access    string `json:"access_token"`
	Refresh   string `json:"refresh_token"`
	Type      string `json:"token_type"`
	ExpiresIn int64  `json:"expires_in"`
	Scope     string `json:"scope"`
}

func (o outcome) issued() (tokens issued) {
	o.t.Helper()
	o.want(answered).wantHeaders("Cache-Control: no-store", asJSON)
	if err := json.Unmarshal(o.Body.Bytes(), &tokens); err != nil || tokens.Access == "" || tokens.Type != "Bearer" {
		o.t.Fatalf("%s: no bearer token in %s", o.line, o.Body)
	}
	return tokens
}

// lasting is issued for a token with so much time.
func (o outcome) lasting(want time.Duration) issued {
	o.t.Helper()
	tokens := o.issued()
	if got := time.Duration(tokens.ExpiresIn) * time.Second; got != want {
		o.t.Fatalf("%s: expires in %s, want %s", o.line, got, want)
	}
	return tokens
}

func (g *gate) upgrade(more fields, headers ...string) outcome {
	return g.call("upgrade", fields{"public_token": webPublic}.With(more), headers...)
}

func (g *gate) vouch(body fields, headers ...string) outcome {
	return g.call("upgrade", body, append(headers, bearer(webSecret))...)
}

func (g *gate) renew(of issued, more fields, headers ...string) outcome {
	return g.call("renew", fields{"refresh_token": of.Refresh}.With(more), headers...)
}

func (g *gate) child(of issued, more fields, headers ...string) outcome {
	return g.call("child", fields{"refresh_token": of.Refresh}.With(more), append(headers, bearer(of.Access))...)
}

func (g *gate) revokeToken(token string) outcome { return g.call("revoke", fields{"token": token}) }

func (g *gate) clientCredentials(more fields, headers ...string) outcome {
	return g.call("token", fields{"grant_type": "client_credentials", "client_id": "web", "client_secret": webSecret}.With(more), headers...)
}

func (g *gate) exchange(subject string, more fields, headers ...string) outcome {
	return g.call("token", fields{
		"grant_type": "urn:ietf:params:oauth:grant-type:token-exchange", "client_id": "web",
		"subject_token": subject, "subject_token_type": "urn:ietf:params:oauth:token-type:jwt",
	}.With(more), headers...)
}

// tampered changes one letter near the end, and keeps the text valid base64.
func tampered(token string) string {
	at, letter := len(token)-5, "A"
	if token[at] == 'A' {
		letter = "B"
	}
	return token[:at] + letter + token[at+1:]
}
