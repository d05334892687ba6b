package config

// JWT describes the tokens of one issuer.
type JWT struct {
	// Name is the source name of these tokens. Default: "default".
	Name string `json:"name,omitempty"`

	// Issuers are the accepted values of "iss"; "*" accepts any. Required.
	Issuers []string `json:"issuers"`

	// Audiences are the accepted values of "aud"; "*" accepts any. Required.
	Audiences []string `json:"audiences"`

	// Key is a public key, a certificate, a JWK or a JWKS.
	Key string `json:"key,omitempty"`

	// KeyFiles are files that hold what Key can. They are read at load.
	KeyFiles []string `json:"key_files,omitempty"`

	// Secret is an HMAC secret. Whoever knows it can make tokens.
	Secret string `json:"secret,omitempty"`

	// SecretBase64 is an HMAC secret in base64, of either alphabet.
	SecretBase64 string `json:"secret_base64,omitempty"`

	// Algorithms narrows the accepted algorithms. Default: all that fit a key.
	Algorithms []string `json:"algorithms,omitempty"`

	// Leeway forgives this much clock difference in "exp" and "nbf".
	// Default: 30s.
	Leeway *Duration `json:"leeway,omitempty"`

	// UserClaims are claim paths; the first with a value names the user.
	// Default: sub.
	UserClaims []string `json:"user_claims,omitempty"`

	// RolesClaims are claim paths whose values are all roles.
	// Default: roles, role.
	RolesClaims []string `json:"roles_claims,omitempty"`

	// ScopesClaims are claim paths whose values are all scopes.
	// Default: scope, scp.
	ScopesClaims []string `json:"scopes_claims,omitempty"`

	// Rotate stamps a successor on responses to tokens that are about to
	// expire. It prolongs the issuer's tokens, so it is off by default.
	Rotate *Rotate `json:"rotate,omitempty"`
}

// Rotate says how tokens are replaced before they expire.
type Rotate struct {
	// Lifetime is how long each successor lives. Required.
	Lifetime Duration `json:"lifetime"`

	// Before is how close to its end a token must be to get a successor.
	// Default: a quarter of Lifetime.
	Before Duration `json:"before,omitempty"`

	// MaxSession ends a chain this long after its first token was issued.
	// Default: 30d.
	MaxSession Duration `json:"max_session,omitempty"`

	// ChainClaim gets a new random value in each successor. Default: jti.
	ChainClaim string `json:"chain_claim,omitempty"`

	// SigningKeyFile is the issuer's own private key. Without it, and without
	// a secret, the gateway signs successors in its own name.
	SigningKeyFile string `json:"signing_key_file,omitempty"`
}
