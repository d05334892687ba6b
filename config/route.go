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
