package harness

import (
	"encoding/json"
	"fmt"
	"net/http"
	"testing"
)

// WebToken is the public token of WebApp.
const WebToken = "public_web"

// WebClient is an anonymous caller of WebApp.
var WebClient = Identity{"Method": "token", "Source": "web"}

// WebApp is an app with these further options, which alone may call /events.
func WebApp(options string) string {
	return fmt.Sprintf("app web {\npublic_token %s\n%s\n}\nroute /events {\nallow web\n}\n", WebToken, options)
}

// Fields is the body of a request to an endpoint.
type Fields map[string]any

// Grant is an endpoint's answer.
type Grant struct {
	Access    string `json:"access_token"`
	Refresh   string `json:"refresh_token"`
	Type      string `json:"token_type"`
	ExpiresIn int    `json:"expires_in"`
	Scope     string `json:"scope"`
}

// Post is a request with a JSON body.
func Post(path string, body Fields) Request {
	encoded, _ := json.Marshal(body) // tests give only plain values
	return Request{Method: http.MethodPost, Path: path, Header: http.Header{"Content-Type": {"application/json"}}, Body: string(encoded)}
}

// Upgrading asks for an anonymous session of [WebApp].
func Upgrading() Request { return Post("/auth/upgrade", Fields{"public_token": WebToken}) }

// Renewing asks for the next pair.
func (g Grant) Renewing() Request { return Post("/auth/renew", Fields{"refresh_token": g.Refresh}) }

// Calling sends the access token to the route of [WebApp].
func (g Grant) Calling() Request { return Request{Path: "/events", Bearer: g.Access} }

// With returns the request with one more header.
func (r Request) With(name, value string) Request {
	if r.Header = r.Header.Clone(); r.Header == nil {
		r.Header = http.Header{}
	}
	r.Header.Set(name, value)
	return r
}

// As returns the request with this credential.
func (r Request) As(bearer string) Request {
	r.Bearer = bearer
	return r
}

// Granted expects tokens, which must then stay out of the logs.
func (c Client) Granted(t *testing.T, r Request) (g Grant) {
	t.Helper()
	got := c.Do(t, r)
	if got.Answered(t, &g); g.Access == "" || g.Type != "Bearer" || g.ExpiresIn <= 0 {
		t.Fatalf("%s, want tokens", got)
	}
	WantHeader(t, got.Header, "Cache-Control", "no-store")
	c.Logs.Forbid(g.Access, g.Refresh)
	return g
}

// Answered expects a 200 from the gateway itself, and decodes it.
func (r Reply) Answered(t *testing.T, into any) {
	t.Helper()
	if r.Status != http.StatusOK || r.Seen != nil {
		t.Fatalf("%s, want 200 from the gateway", r)
	}
	Must(t, json.Unmarshal([]byte(r.Body), into))
}

// ExchangeOf trades an outside JWT for a session of [WebApp].
func ExchangeOf(jwt string) Request {
	return Post("/auth/token", Fields{
		"grant_type": "urn:ietf:params:oauth:grant-type:token-exchange", "client_id": "web",
		"subject_token": jwt, "subject_token_type": "urn:ietf:params:oauth:token-type:jwt",
	})
}

// AskingForChild asks for a child token.
func (g Grant) AskingForChild() Request {
	return Post("/auth/child", Fields{"refresh_token": g.Refresh}).As(g.Access)
}

// CallingWith sends a credential to "/".
func CallingWith(jwt string) Request { return Request{Path: "/", Bearer: jwt} }

// RotatingOnDemand asks for a token's successor.
func RotatingOnDemand(token string) Request { return Post("/auth/rotate", Fields{}).As(token) }

// SigningOut revokes the session.
func (g Grant) SigningOut() Request { return Post("/auth/revoke", Fields{"token": g.Refresh}) }

// ConnectGrant is an answer of the connect endpoint, of either type.
type ConnectGrant struct {
	Session string `json:"session_token"`
	HumanID string `json:"human_id"`
	ID      string `json:"id_token"`
}

// PostForm is a request with a form as its body.
func PostForm(path, body string) Request {
	return Request{Method: "POST", Path: path, Body: body}.With("Content-Type", "application/x-www-form-urlencoded")
}
