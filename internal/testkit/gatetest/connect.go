package gatetest

import (
	"encoding/json"
	"testing"

	"github.com/authgate/authgate/config"
)

// Connecting is [Storage.Apps] where both apps have connect, and a day's lifetime.
func (s Storage) Connecting(t testing.TB, changes ...func(*config.App)) config.Gateway {
	both := func(app *config.App) { app.Connect, app.Lifetime, app.MaxSession = []string{"session", "id"}, 0, 0 }
	settings := s.Apps(t, append([]func(*config.App){both}, changes...)...)
	both(&settings.Apps[1])
	settings.Routes = append(settings.Routes, Route("POST /sources", `"allow": ["web", "web.secret", "shop", "pipeline"], "connects": true`))
	settings.ClaimHeaders = []config.ClaimHeader{{Header: "X-Theirs", Claim: "client_user_id"}, {Header: "X-Email", Claim: "client_user_email"}}
	return settings
}

// Connect asks web's connect endpoint for a token of user 42.
func (g *Gate) Connect(tokenType string, more Fields, headers ...string) Outcome {
	return g.Call("connect/token", Fields{
		"client_id": "web", "client_secret": WebSecret, "type": tokenType, "client_user_id": "42", "client_user_email": "42@example.com",
	}.With(more), headers...)
}

// ConnectReply has the fields of both types.
type ConnectReply struct {
	Session     string `json:"session_token"`
	HumanID     string `json:"human_id"`
	ExpiresIn   int    `json:"expires_in"`
	Type        string `json:"token_type"`
	ID          string `json:"id_token"`
	Refresh     string `json:"id_refresh_token"`
	IDExpiresIn int    `json:"id_token_expires_in"`
}

// ConnectReply expects an answer of the connect endpoint, and decodes it.
func (o Outcome) ConnectReply() (reply ConnectReply) {
	o.T.Helper()
	o.Want(Answered).WantHeaders("Cache-Control: no-store")
	decoder := json.NewDecoder(o.Body)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&reply); err != nil {
		o.T.Fatal(err)
	}
	return reply
}

// AddSource calls the route that marks a user as connected.
func (g *Gate) AddSource(token string) Outcome { return g.Send("POST /sources", Bearer(token)) }
