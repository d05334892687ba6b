package config

import (
	"errors"
	"strconv"
	"strings"
)

// App is a program whose clients get their tokens from the gateway.
type App struct {
	// Name is the source name and the audience of its tokens, and its OAuth
	// client id.
	Name string `json:"name"`

	// PublicTokens ship inside clients. They start anonymous sessions, and open
	// nothing else.
	PublicTokens []string `json:"public_tokens,omitempty"`

	// Secrets are hashes of the API keys of the app's backend, whose source name
	// is "<name>.secret". The backend may vouch for users.
	Secrets []string `json:"secrets,omitempty"`

	// Scopes are granted to the app's tokens and to its secret.
	Scopes []string `json:"scopes,omitempty"`

	// Lifetime is the longest that an access token lives. Default: 24h.
	Lifetime Duration `json:"lifetime,omitempty"`

	// MaxSession ends a session this long after it began, however often it was
	// renewed. Default: 30d.
	MaxSession Duration `json:"max_session,omitempty"`

	// MaxIdle ends a session that is not renewed for this long after its access
	// token expired, and takes it out of the store. Default: only MaxSession ends it.
	MaxIdle Duration `json:"max_idle,omitempty"`

	// RetryWindow is how long a spent refresh token gets its renewal's refresh token
	// again, while that is unused. A client that lost the reply so stays signed in, and
	// a thief within that time is noticed one renewal later. At most 5m. Default: off.
	RetryWindow Duration `json:"retry_window,omitempty"`

	// Expires is when everything of the app stops working. Default: never.
	Expires Time `json:"expires,omitzero"`

	// Bind ties tokens to any of "ip", "user_agent" and "device". A stolen token
	// is then of less use, and a client that moves must renew.
	Bind []string `json:"bind,omitempty"`

	// Exchange names the jwt blocks whose tokens can be exchanged for a session.
	Exchange []string `json:"exchange,omitempty"`

	// Connect lists the types, "session" and "id", that the app's backend may ask
	// the connect endpoint for.
	Connect []string `json:"connect,omitempty"`

	// RateLimit bounds new anonymous sessions per client address.
	// Default: 600/m.
	RateLimit *Rate `json:"rate_limit,omitempty"`
}

// Tokens describes the gateway as an issuer.
type Tokens struct {
	// Path is the prefix of the endpoints. Default: /auth.
	Path string `json:"path,omitempty"`

	// Issuer is the "iss" of the gateway's tokens. Gateways with one issuer
	// share keys and state. A URL turns on RFC 8414 metadata. Default: authgate.
	Issuer string `json:"issuer,omitempty"`

	// Algorithm is that of a generated key: ES256, RS256 or EdDSA.
	// Default: ES256.
	Algorithm string `json:"algorithm,omitempty"`

	// SigningKeyFiles are private keys. The first signs, and all verify.
	// Default: a key generated beside the file store.
	SigningKeyFiles []string `json:"signing_key_files,omitempty"`
}

// Rate is a number of requests per period, written "600/m" or "5/10s". The zero
// Rate is no limit, written "off".
type Rate struct {
	Count  int
	Period Duration
}

// UnmarshalText reads a rate.
func (r *Rate) UnmarshalText(text []byte) error {
	if *r = (Rate{}); string(text) == "off" {
		return nil
	}
	count, period, _ := strings.Cut(string(text), "/")
	if len(period) == 1 {
		period = "1" + period
	}
	n, err := strconv.ParseInt(count, 10, 32)
	if r.Count = int(n); err != nil || n < 1 || r.Period.UnmarshalText([]byte(period)) != nil || r.Period == 0 {
		return errors.New("not a rate: write a number and a period, such as 600/m, 5/10s or 1000/d")
	}
	return nil
}

// UnmarshalJSON reads text.
func (r *Rate) UnmarshalJSON(data []byte) error { return unmarshalText[Rate](data, r) }

// MarshalText writes a rate.
func (r Rate) MarshalText() ([]byte, error) {
	if r == (Rate{}) {
		return []byte("off"), nil
	}
	period, err := r.Period.MarshalText()
	return append([]byte(strconv.Itoa(r.Count)+"/"), period...), err
}
