// Package identity owns the one description of a caller, whichever credential
// proved it.
package identity

import (
	"time"

	"github.com/authgate/authgate/internal/base/claims"
)

// The values of [Identity.Method].
const (
	JWT    = "jwt"
	APIKey = "api_key"
	Token  = "token"
	Opaque = "opaque"
)

// Identity is who is calling. It is shared between requests: do not change it.
type Identity struct {
	// Method is "jwt", "opaque", "api_key", or "token" for one issued for an app.
	Method string
	// Source is the name of the jwt block, API key or app.
	Source string
	// User is the verified user. Keys and anonymous tokens have none.
	User string
	// ClientUser is an id that the client chose itself. It proves nothing.
	ClientUser string

	Roles, Scopes []string

	// Expires is when the credential ends, or zero.
	Expires time.Time
	// Claims is a JSON object, or empty for a key that has none.
	Claims claims.Set
}

// Origin is an outside token, as far as revoking goes.
type Origin struct {
	Source string `json:"source"`
	// Issuer is empty in what version 0.1.0 has written.
	Issuer string `json:"issuer,omitempty"`
	User   string `json:"user,omitempty"`
	Chain  string `json:"chain"`
	// Started is when the chain began, in Unix seconds; 0 if nothing says.
	Started int64 `json:"started,omitempty"`
}
