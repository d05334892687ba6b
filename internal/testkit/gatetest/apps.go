package gatetest

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
)

// The credentials of the apps called web and shop.
const (
	WebPublic = "public-token-of-web"
	// WebSecret changes under form encoding, and under decoding.
	WebSecret  = "secret+of/web=with%41-odd:signs"
	ShopPublic = "public-token-of-shop"
	ShopSecret = "secret-of-the-shop-backend"
)

// The verdicts of the token endpoints.
const (
	Answered     = "200"
	BadRequest   = "400 invalid_request"
	TokenRevoked = "401 token_revoked"
	AppExpired   = "401 key_expired"
	Reused       = "401 refresh_token_reused"
	Mismatch     = "406 binding_mismatch"
)

// Apps is [Usual] with two apps. The changes apply to the first, web.
func (s Storage) Apps(t testing.TB, changes ...func(*config.App)) config.Gateway {
	settings := Usual(t,
		Route("/web", `"allow": ["web"]`),
		Route("/web/backend", `"allow": ["web.secret"]`),
		Route("/shop", `"allow": ["shop"]`),
	)
	settings.Apps = []config.App{{
		Name: "web", PublicTokens: []string{WebPublic}, Secrets: []string{HashOf(t, WebSecret)}, Scopes: []string{"read", "write"},
		Lifetime: config.Duration(time.Hour), MaxSession: config.Duration(24 * time.Hour), Exchange: []string{"default"},
	}, {
		Name: "shop", PublicTokens: []string{ShopPublic}, Secrets: []string{HashOf(t, ShopSecret)},
	}}
	for _, change := range changes {
		change(&settings.Apps[0])
	}
	settings.Store, settings.Tokens = &s.Store, new(config.Tokens)
	if s.Tokens != nil {
		*settings.Tokens = *s.Tokens
	}
	return settings
}

// BoundTo binds an app's tokens to these parts of the client.
func BoundTo(parts ...string) func(*config.App) { return func(app *config.App) { app.Bind = parts } }

// Call posts JSON to a token endpoint, such as "renew".
func (g *Gate) Call(endpoint string, body Fields, headers ...string) Outcome {
	text, err := json.Marshal(body)
	if err != nil {
		panic(err)
	}
	return g.Do(BodyRequest("POST /auth/"+endpoint, string(text), append(headers, AsJSON)...))
}

// Use sends a token to the route of the app web.
func (g *Gate) Use(token string, headers ...string) Outcome {
	return g.Do(BodyRequest("GET /web", "", append(headers, Bearer(token))...))
}

// Issued is what a grant answers.
type Issued struct {
	Access    string `json:"access_token"`
	Refresh   string `json:"refresh_token"`
	Type      string `json:"token_type"`
	ExpiresIn int64  `json:"expires_in"`
	Scope     string `json:"scope"`
}

// Issued expects a grant, and decodes it.
func (o Outcome) Issued() (tokens Issued) {
	o.T.Helper()
	o.Want(Answered).WantHeaders("Cache-Control: no-store", AsJSON)
	if err := json.Unmarshal(o.Body.Bytes(), &tokens); err != nil || tokens.Access == "" || tokens.Type != "Bearer" {
		o.T.Fatalf("%s: no bearer token in %s", o.Line, o.Body)
	}
	return tokens
}

// Lasting is Issued for a token with so much time.
func (o Outcome) Lasting(want time.Duration) Issued {
	o.T.Helper()
	tokens := o.Issued()
	if got := time.Duration(tokens.ExpiresIn) * time.Second; got != want {
		o.T.Fatalf("%s: expires in %s, want %s", o.Line, got, want)
	}
	return tokens
}

// Upgrade starts a session of web with its public token.
func (g *Gate) Upgrade(more Fields, headers ...string) Outcome {
	return g.Call("upgrade", Fields{"public_token": WebPublic}.With(more), headers...)
}

// Vouch starts a session of web with its secret.
func (g *Gate) Vouch(body Fields, headers ...string) Outcome {
	return g.Call("upgrade", body, append(headers, Bearer(WebSecret))...)
}

// Renew spends a refresh token.
func (g *Gate) Renew(of Issued, more Fields, headers ...string) Outcome {
	return g.Call("renew", Fields{"refresh_token": of.Refresh}.With(more), headers...)
}

// Child asks for a child token of a pair.
func (g *Gate) Child(of Issued, more Fields, headers ...string) Outcome {
	return g.Call("child", Fields{"refresh_token": of.Refresh}.With(more), append(headers, Bearer(of.Access))...)
}

// RevokeToken revokes a token as its holder would.
func (g *Gate) RevokeToken(token string) Outcome { return g.Call("revoke", Fields{"token": token}) }

// ClientCredentials sends that OAuth grant for web.
func (g *Gate) ClientCredentials(more Fields, headers ...string) Outcome {
	return g.Call("token", Fields{"grant_type": "client_credentials", "client_id": "web", "client_secret": WebSecret}.With(more), headers...)
}

// Exchange trades an outside JWT for a session of web.
func (g *Gate) Exchange(subject string, more Fields, headers ...string) Outcome {
	return g.Call("token", Fields{
		"grant_type": "urn:ietf:params:oauth:grant-type:token-exchange", "client_id": "web",
		"subject_token": subject, "subject_token_type": "urn:ietf:params:oauth:token-type:jwt",
	}.With(more), headers...)
}

// The verdicts of the OAuth endpoint.
const (
	InvalidClient = "401 invalid_client"
	InvalidGrant  = "400 invalid_grant"
	InvalidScope  = "400 invalid_scope"
)

// WithoutWeb removes the app web from the settings of [Storage.Apps].
func WithoutWeb(settings config.Gateway) config.Gateway {
	settings.Apps, settings.Routes = settings.Apps[1:], []config.Route{Route("/shop", `"allow": ["shop"]`)}
	return settings
}

// Window is the retry window that [Retrying] sets.
const Window = 30 * time.Second

// Retrying lets an app's clients repeat a renewal.
func Retrying(app *config.App) { app.RetryWindow = config.Duration(Window) }

// IdleFor sets an app's max_idle.
func IdleFor(length time.Duration) func(*config.App) {
	return func(app *config.App) { app.MaxIdle = config.Duration(length) }
}
