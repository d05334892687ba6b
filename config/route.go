package config

// Route says who may call some paths. It inherits nothing from a wider route.
type Route struct {
	// Methods limits the route to these methods. HEAD matches as GET.
	// Default: all.
	Methods []string `json:"methods,omitempty"`

	// Paths are patterns: "/x" is exact, ":name" is any one segment, and a
	// final "/*" covers the path before it and all below.
	Paths []string `json:"paths"`

	// Public passes requests without looking at their credentials.
	Public bool `json:"public,omitempty"`

	// Optional passes requests that have no credential. A bad one is refused.
	Optional bool `json:"optional,omitempty"`

	// Deny refuses everyone.
	Deny bool `json:"deny,omitempty"`

	// EnforceJWT shuts out API keys. Default: false, or what the Moose
	// project says for these paths.
	EnforceJWT *bool `json:"enforce_jwt,omitempty"`

	// Allow names the sources that may call; "jwt" and "api_key" stand for all
	// of their kind. Default: both of those, or what the Moose project says.
	Allow []string `json:"allow,omitempty"`

	// Require lists rules that must all hold.
	Require []Rule `json:"require,omitempty"`

	// Login takes requests without a credential, and starts a session when the
	// upstream's reply names a user. Methods then defaults to POST.
	Login *Login `json:"login,omitempty"`

	// Connects marks a connect user as connected once a request is answered 2xx.
	Connects bool `json:"connects,omitempty"`

	// ReportOnly lets through, without an identity, the requests that would be
	// refused, and logs and counts them. It protects nothing: it is for a rollout.
	ReportOnly bool `json:"report_only,omitempty"`

	// RateLimit bounds each caller's requests, on each node. Default: none.
	RateLimit *Rate `json:"rate_limit,omitempty"`

	// RateLimits are further limits. A request must be within all of them.
	RateLimits []Limit `json:"rate_limits,omitempty"`

	// MaxConcurrent bounds each caller's requests that are under way. Default: none.
	MaxConcurrent *Concurrency `json:"max_concurrent,omitempty"`

	// CloseOnExpiry ends a WebSocket or stream once its credential has expired or
	// been revoked. Default: a credential is checked only at the start.
	CloseOnExpiry bool `json:"close_on_expiry,omitempty"`

	// Pins set values in a request, whatever the client sent.
	Pins []Pin `json:"pins,omitempty"`

	// Drops remove parameters and headers.
	Drops []Drop `json:"drops,omitempty"`

	// MaxBody bounds a body that is read for a pin or a drop, packed and
	// unpacked. Default: 10MiB.
	MaxBody Size `json:"max_body,omitempty"`

	// fallback marks a class of Moose paths, as opposed to a user's route.
	fallback bool
	// guards is noted before a route takes on the settings of its Moose class.
	guards bool
}

// Fallback reports whether a resolved route only stands in for the default,
// as the classes of a Moose project do.
func (r Route) Fallback() bool { return r.fallback }

// Guards reports whether a resolved route closes its paths to the methods
// that no route covers.
func (r Route) Guards() bool { return r.guards }

// Open reports whether the route takes callers without a credential.
func (r Route) Open() bool { return r.Public || r.Optional || r.Login != nil }

// Rule is one condition on a caller. Of the values that it lists, one is
// enough; in a route, a value ":name" stands for that segment of the path.
type Rule struct {
	// User holds for a verified user.
	User bool `json:"user,omitempty"`

	// Roles holds for a caller with one of these roles.
	Roles []string `json:"roles,omitempty"`

	// Scopes holds for a caller with one of these scopes.
	Scopes []string `json:"scopes,omitempty"`

	// Claim is a claim path. The claim must be present, and have one of Values
	// if there are any.
	Claim  string   `json:"claim,omitempty"`
	Values []string `json:"values,omitempty"`

	// Any holds if one of these rules does.
	Any []Rule `json:"any,omitempty"`
}
