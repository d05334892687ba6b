// Package site owns what stands around a gateway: Caddy's routes as plain data,
// and the one walk through them that the gateway, explain and check share.
package site

import (
	"net/http"
	"net/url"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/policy/ratelimit"
	"github.com/authgate/authgate/internal/wire/credentials"
)

// Server is one of Caddy's HTTP servers.
type Server struct {
	// Errors run on the request as it was sent, after any handler has failed.
	Routes, Errors []*Route
	Host           Host
}

// Host is what only Caddy can do with a request.
type Host interface {
	// Addresses names the URLs under which the server has a host, which may be empty.
	Addresses(host string) []string
	// AddressesAreForgeable reports whether a client can name its own address.
	AddressesAreForgeable() bool
	// Begin returns a copy of r, without a body, as the server hands it to its routes.
	Begin(r *http.Request) *http.Request
	// Resume gives such a copy the variables and placeholders of the real request.
	Resume(replay, real *http.Request, user User)
	// Fail returns r as the error routes get it.
	Fail(r *http.Request, status int) *http.Request
	// Failure returns the status for which r is in the error routes, or 0.
	Failure(r *http.Request) int
	// StatusOf returns the status that the error routes see for an error.
	StatusOf(err error) int
	// Expand replaces placeholders.
	Expand(r *http.Request, text string) string
	// Sent returns what the client asked for, before any rewrite.
	Sent(r *http.Request) (method string, u *url.URL)
	// ReplaceSentQuery changes the query that later handlers take for the client's.
	ReplaceSentQuery(r *http.Request, query string)
	// Removed returns what gateways have taken out of r, or nil if there is only one.
	Removed(r *http.Request) *credentials.Removed
	// Trail returns what their limits have made of r, or nil if there is only one.
	Trail(r *http.Request) *ratelimit.Trail
}

// User provides the placeholders of the caller whom a gateway has let in. nil is nobody.
type User = func(name string) (any, bool)

// Route is handlers behind matchers.
type Route struct {
	Match Match
	// Group is shared by routes of which only the first that matches runs.
	Group string
	// Terminal ends the request after the route's steps.
	Terminal bool
	Steps    []*Step

	kinds Kind
}

// NewRoute makes a route of finished steps.
func NewRoute(match Match, group string, terminal bool, steps []*Step) *Route {
	route := &Route{Match: match, Group: group, Terminal: terminal, Steps: steps}
	for _, step := range steps {
		route.kinds |= step.Kind
		for _, inner := range step.Routes {
			route.kinds |= inner.kinds
		}
	}
	if terminal {
		route.kinds |= Answer
	}
	return route
}

// Match holds if it is empty, or if all conditions of one of its sets do.
type Match [][]*Condition

// Subject is what a condition looks at.
type Subject uint8

// The subjects, from those that a config alone can decide to those that it cannot.
const (
	OnHost Subject = iota
	OnPath
	OnStatus
	OnMethod
	OnPathRegexp
	OnFile
	OnClient
	OnOther
)

// Condition is one matcher.
type Condition struct {
	Subject Subject
	// Text is for people, and has no value that could be a secret. Key is the
	// same for matchers that agree.
	Text, Key string
	// Values are the hosts, the path patterns, the regular expression or the files.
	Values []string
	// Holds is nil for a condition that holds when Not does not.
	Holds func(*http.Request) (bool, error)
	Not   Match
}

// Kind is what a step does to a request. Kinds combine into sets.
type Kind uint16

// The kinds of step.
const (
	// Block leads into Routes.
	Block Kind = 1 << iota
	Gate
	// Rewrite changes the path or the method.
	Rewrite
	// Change changes anything else: headers, the query or variables.
	Change
	// Root is a Change of the folder that files are served from.
	Root
	// Drop is a Change that removes request headers.
	Drop
	// Recache is a Change that has the last word on how a response is cached.
	Recache
	// Intercept only has Responses.
	Intercept
	Proxy
	Files
	// Answer is a response of Caddy's own.
	Answer
	// Fail hands the request to the error routes.
	Fail
	// Unknown may change or refuse a request, and cannot be run to find out.
	Unknown

	// Ends is the kinds at which a request can end.
	Ends = Proxy | Files | Answer | Fail
	// All is every kind.
	All = ^Kind(0)
)

// Redirect is the name of an Answer that sends the client elsewhere.
const Redirect = "redir"

// Step is one handler.
type Step struct {
	Kind Kind
	// Name is the handler's, as in Caddy's JSON.
	Name    string
	Routes  []*Route
	Gateway *Gateway
	// Run, unless nil, does to a request what the handler does.
	Run func(*http.Request) error
	// Forms are what a Rewrite may make of the path: one, or one for each file that it tries.
	Forms []Form
	// TriesFiles is set for a Rewrite to the file that a matcher has found.
	TriesFiles bool
	// Requeries is set for a step that may change the query.
	Requeries bool

	// Root is the folder that a step sets or serves from, unless it is empty.
	Root string
	// Drops are the request headers that it removes, each with * at either end if need be.
	Drops []string
	// Caching is the header by which a Recache lets any response be stored, or
	// empty if it just removes one. Shared is set if not only the client may.
	Caching string
	Shared  bool

	Upstreams []string
	// FastCGI is set for a Proxy that also tells its upstream what the client
	// sent. Splits end the names of its scripts.
	FastCGI bool
	Splits  []string

	// Indexes are the files that stand for their folder.
	Indexes []string
	// Serves returns the paths of the files that a request can get.
	Serves func(*http.Request) []string

	// Responses are the routes of its handle_response. The gateway does not follow
	// them, since it cannot know the response.
	Responses []*Route
	// MayGoOn is set for a step that may answer, or hand the request on.
	MayGoOn bool
	// Status is that of a Fail.
	Status int
}

// Gateway is one authgate handler.
type Gateway struct {
	// Settings are resolved, unless Unresolved says why they cannot be.
	Settings     *config.Gateway
	Unresolved   error
	HandleErrors bool
	Neighbours   *Neighbours
}
