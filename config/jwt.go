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

	// JWKSURL is where the issuer publishes its keys. With no source of keys
	// at all, it is found by OIDC discovery from the first issuer.
	JWKSURL string `json:"jwks_url,omitempty"`

	// CAFile holds the certificates to trust for calls to the issuer.
	// Default: the system's.
	CAFile string `json:"ca_file,omitempty"`

	// AllowHTTP permits those calls without TLS beyond loopback. Whoever is
	// on the way can then make tokens.
	AllowHTTP bool `json:"allow_http,omitempty"`

	// Refresh is how often keys are fetched, and so how long a key that the
	// issuer removed may still work. Default: 15m.
	Refresh Duration `json:"refresh,omitempty"`

	// MaxStale is how long fetched keys serve while the issuer is out of
	// reach. Default: 24h.
	MaxStale Duration `json:"max_stale,omitempty"`

	// Secret is an HMAC secret. Whoever knows it can make tokens.
	Secret string `json:"secret,omitempty"`

	// SecretBase64 is an HMAC secret in base64, of either alphabet.
	SecretBase64 string `json:"secret_base64,omitempty"`

	// Algorithms narrows the accepted algorithms. Default: all that fit a key.
	Algorithms []string `json:"algorithms,omitempty"`

	// Leeway forgives this much clock difference in "exp" and "nbf".
	// Default: 30s.
	Leeway *Duration `json:"leeway,omitempty"`

	// TokenHeaders lists parameters that a token's header must have.
	TokenHeaders []TokenHeader `json:"token_headers,omitempty"`

	// JSONClaims are claim paths. Where one is a string that spells a JSON
	// object or array, it is read as that.
	JSONClaims []string `json:"json_claims,omitempty"`

	// UserClaims are claim paths; the first with a value names the user.
	// Default: sub.
	UserClaims []string `json:"user_claims,omitempty"`

	// RolesClaims are claim paths whose values are all roles.
	// Default: roles, role.
	RolesClaims []string `json:"roles_claims,omitempty"`

	// ScopesClaims are claim paths whose values are all scopes.
	// Default: scope, scp.
	ScopesClaims []string `json:"scopes_claims,omitempty"`

	// Require lists rules without which a token is invalid.
	Require []Rule `json:"require,omitempty"`

	// Rotate stamps a successor on responses to tokens that are about to
	// expire. It prolongs the issuer's tokens, so it is off by default.
	Rotate *Rotate `json:"rotate,omitempty"`

	// Introspect accepts the issuer's opaque tokens too, by asking it about each.
	Introspect *Introspect `json:"introspect,omitempty"`
}

// TokenHeader is a parameter of a token's header, such as "typ" or "signer".
type TokenHeader struct {
	Name string `json:"name"`

	// Values are the accepted values, to the letter. Those of "typ" and "cty"
	// are media types: case and a leading "application/" do not count.
	Values []string `json:"values"`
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
