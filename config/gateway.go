// Package config holds a gateway's typed settings: their JSON form, defaults
// and validation, and the import of a Moose project's settings.
//
// Keys, hashes, secrets, paths, URLs, issuers and audiences may contain
// {env.NAME} and {file.PATH}. [Gateway.Resolve] replaces them.
package config

// Gateway is everything that one authgate directive says.
type Gateway struct {
	// JWT lists the issuers whose tokens are accepted. A token is tried on
	// them in this order.
	JWT []JWT `json:"jwt,omitempty"`

	// APIKeys lists the keys that are accepted when no JWT is valid.
	APIKeys []APIKey `json:"api_keys,omitempty"`

	// APIKeysFile is a TOML file of more keys. Changes to it apply without a
	// reload.
	APIKeysFile string `json:"api_keys_file,omitempty"`

	// Apps lists the programs for which the gateway issues tokens.
	Apps []App `json:"apps,omitempty"`

	// Routes says who may call what. Their order does not matter: the most
	// specific one wins. A request that none covers needs a valid credential.
	Routes []Route `json:"routes,omitempty"`

	// Resources tell clients, such as those of MCP, where to get a token.
	Resources []Resource `json:"resources,omitempty"`

	// Moose adds the sources and routes of a Moose project.
	Moose *Moose `json:"moose,omitempty"`

	// From lists where credentials are looked for, in order.
	// Default: the Authorization header.
	From []From `json:"from,omitempty"`

	// IdentityHeaders chooses those that the upstream gets, among "method", "source",
	// "user", "roles", "scopes" and "client_user"; or it is "none" alone. Default: all.
	IdentityHeaders []string `json:"identity_headers,omitempty"`

	// CacheSize bounds the verified credentials in memory. With the collector's
	// slack, a full cache takes up to three times as much, or five with GOGC=400.
	// Default: 50MiB.
	CacheSize Size `json:"cache_size,omitempty"`

	// ClaimHeaders passes claims on to the upstream.
	ClaimHeaders []ClaimHeader `json:"claim_headers,omitempty"`

	// CORS lets pages of other origins call. Default: none may, or any with
	// Moose.
	CORS *CORS `json:"cors,omitempty"`

	// ForwardCredential says which accepted credential reaches the upstream.
	// Default: "jwt", or "all" with Moose.
	ForwardCredential Forward `json:"forward_credential,omitempty"`

	// ReportOnly is Route.ReportOnly for every request.
	ReportOnly bool `json:"report_only,omitempty"`

	// IdentityToken gives the upstream a signed statement of who is calling.
	IdentityToken *IdentityToken `json:"identity_token,omitempty"`

	// Tokens describes the gateway as an issuer, and places its endpoints.
	Tokens *Tokens `json:"tokens,omitempty"`

	// Store is where state is kept. Default, where state is needed: a file in
	// the data folder.
	Store *Store `json:"store,omitempty"`
}

// From is one place for a credential. Exactly one of Header, Query, Cookie,
// Basic and WebSocket is set.
type From struct {
	Header string `json:"header,omitempty"`
	Query  string `json:"query,omitempty"`
	Cookie string `json:"cookie,omitempty"`

	// Schemes are the words that may stand before the credential in Header, in
	// any case, separated by spaces. "none" is a bare value. Default: Bearer,
	// and outside Authorization also none.
	Schemes string `json:"schemes,omitempty"`

	// Basic reads the password of HTTP Basic, or the user name if there is no
	// password. The user name is never an identity.
	Basic bool `json:"basic,omitempty"`

	// Challenge makes a 401 offer Basic, so that a browser asks for it. It then
	// counts as a cookie does: not on a write from another origin.
	Challenge bool `json:"challenge,omitempty"`

	// WebSocket reads the subprotocol that follows "bearer" in a handshake.
	WebSocket bool `json:"websocket,omitempty"`
}

// header is the header that holds the credential, if one does.
func (f From) header() string {
	switch {
	case f.Basic:
		return "Authorization"
	case f.WebSocket:
		return "Sec-WebSocket-Protocol"
	}
	return f.Header
}

// ClaimHeader copies a claim into a request header.
type ClaimHeader struct {
	// Header is removed from what clients send, on every route.
	Header string `json:"header"`

	// Claim is a claim path.
	Claim string `json:"claim"`
}

// CORS says who answers browsers. Exactly one field is set.
type CORS struct {
	// Origins may call, with cookies; or the single entry "*" lets any origin
	// call without them. In "https://*.example.com", * is exactly one label, and
	// such an origin calls without cookies too. The gateway answers preflights.
	Origins []string `json:"origins,omitempty"`

	// Upstream passes preflights on, without an identity.
	Upstream bool `json:"upstream,omitempty"`
}

// Forward is a choice of credentials to pass on to the upstream.
type Forward string

// The values of [Gateway.ForwardCredential].
const (
	ForwardJWT  Forward = "jwt"
	ForwardAll  Forward = "all"
	ForwardNone Forward = "none"
)

// Moose points at a Moose project.
type Moose struct {
	// Folder holds moose.config.toml and the env files. Default: the working
	// folder.
	Folder string `json:"folder,omitempty"`

	// AdminKey lists hashes that replace the admin key of the project's files
	// and of the environment.
	AdminKey []string `json:"admin_key,omitempty"`
}

// Store says where state is kept.
type Store struct {
	// File is the path of the embedded database. Generated signing keys are
	// kept beside it. Default: a file per issuer in the data folder.
	File string `json:"file,omitempty"`

	// Redis is a URL, in the place of File. Nodes that share it act as one.
	Redis string `json:"redis,omitempty"`

	// FailOpen lets outside JWTs in while this node has not yet read the
	// revocations from Redis, so that a revoked one may pass. Default: they get 503.
	FailOpen bool `json:"fail_open,omitempty"`
}
