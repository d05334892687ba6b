package gatetest

import (
	"testing"

	"github.com/authgate/authgate/config"
)

// Logins is [Storage.Apps] with a login route to web, whose JSON has these members.
func (s Storage) Logins(t testing.TB, members string, changes ...func(*config.App)) config.Gateway {
	settings := s.Apps(t, changes...)
	settings.Routes = append(settings.Routes, Route("/api/login", `"login": {"app": "web", `+members+`}`))
	settings.ClaimHeaders = []config.ClaimHeader{{Header: "X-Team", Claim: "team"}}
	return settings
}

// Members for [Storage.Logins]. IfOK follows one of the others.
const (
	ByID     = `"user": "id"`
	ByHeader = `"user_header": "X-User"`
	IfOK     = `, "success": {"path": "ok", "value": "true"}`
)

// Login sends a login that the upstream answers so.
func (g *Gate) Login(status int, body string, headers ...string) Outcome {
	g.Upstream = Replying(status, body, headers...)
	defer func() { g.Upstream = nil }()
	return g.Send("POST /api/login")
}
