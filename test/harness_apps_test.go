package test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"testing"
)

// webToken is the public token of webApp.
const webToken = "public_web"

// webClient is an anonymous caller of webApp.
var webClient = identity{"Method": "token", "Source": "web"}

// webApp is an app with these further options, which alone may call /events.
func webApp(options string) string {
	return fmt.Sprintf("app web {\npublic_token %s\n%s\n}\nroute /events {\nallow web\n}\n", webToken, options)
}

// fields is the body of a request to an endpoint.
type fields map[string]any

// grant is an endpoint's answer.
type grant struct {
	Access    string `json:"access_token"`
	Refresh   string `json:"refresh_token"`
	Type      string `json:"token_type"`
	ExpiresIn int    `json:"expires_in"`
	Scope     string `json:"scope"`
}

func post(path string, body fields) request {
	encoded, _ := json.Marshal(body) // tests give only plain values
	return request{method: http.MethodPost, path: path, header: http.Header{"Content-Type": {"application/json"}}, body: string(encoded)}
}

func upgrading() request { return post("/auth/upgrade", fields{"public_token": webToken}) }

func (g grant) renewing() request { return post("/auth/renew", fields{"refresh_token": g.Refresh}) }

func (g grant) calling() request { return request{path: "/events", bearer: g.Access} }

// with returns the request with one more header.
func (r request) with(name, value string) request {
	if r.header = r.header.Clone(); r.header == nil {
		r.header = http.Header{}
	}
	r.header.Set(name, value)
	return r
}

func (r request) as(bearer string) request {
	r.bearer = bearer
	return r
}

// granted expects tokens, which must then stay out of the logs.
func (c client) granted(t *testing.T, r request) (g grant) {
	t.Helper()
	got := c.do(t, r)
	if got.answered(t, &g); g.Access == "" || g.Type != "Bearer" || g.ExpiresIn <= 0 {
		t.Fatalf("%s, want tokens", got)
	}
	wantHeader(t, got.header, "Cache-Control", "no-store")
	c.logs.forbid(g.Access, g.Refresh)
	return g
}

// answered expects a 200 from the gateway itself, and decodes it.
func (r reply) answered(t *testing.T, into any) {
	t.Helper()
	if r.status != http.StatusOK || r.seen != nil {
		t.Fatalf("%s, want 200 from the gateway", r)
	}
	must(t, json.Unmarshal([]byte(r.body), into))
}
