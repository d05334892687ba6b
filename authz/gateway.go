// Package authz decides whether a request may pass, and tells the next handler
// who is calling. It is the core of the Caddy module, and works as plain
// net/http middleware too.
//
// A program needs [New], [Gateway.Start], [Gateway.Middleware], [IdentityFrom]
// and [Gateway.Close]. The rest is for a host such as Caddy, which reloads
// configs, writes an access log and has an admin listener.
package authz

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/api/endpoints"
	"github.com/authgate/authgate/internal/api/resource"
	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/issue/state"
	"github.com/authgate/authgate/internal/policy/pins"
	"github.com/authgate/authgate/internal/policy/routes"
	"github.com/authgate/authgate/internal/policy/site"
	"github.com/authgate/authgate/internal/verify/apikey"
	"github.com/authgate/authgate/internal/verify/jwt"
	"github.com/authgate/authgate/internal/wire/cors"
	"github.com/authgate/authgate/internal/wire/credentials"
	"github.com/authgate/authgate/internal/wire/upstream"
)

// Identity is who is calling: Method, Source, User, ClientUser, Roles, Scopes,
// Expires, and Claims as JSON. It is shared between requests: do not change it.
type Identity = identity.Identity

// Options is what a gateway needs from its host. All of it is optional.
type Options struct {
	// Logger gets warnings and faults. Default: none.
	Logger *zap.Logger
	// Now is the clock. Default: time.Now.
	Now func() time.Time
	// DataDir is where a store without a path goes.
	DataDir string
	// ClientIP finds a client's address, for bindings and rate limits.
	// Default: the peer's.
	ClientIP func(*http.Request) netip.Addr
	// Neighbours are the handlers around the gateway. Only the Caddy module can set it.
	Neighbours *site.Neighbours
	// Stores is what the host knows of earlier configs' stores. Only the Caddy module can set it.
	Stores *state.Load
}

// Gateway applies one config. It is safe for concurrent use.
type Gateway struct {
	settings *config.Gateway
	log      *zap.Logger
	now      func() time.Time
	stores   *state.Load
	dataDir  string

	routes *routes.Table
	// anyCredential stands in where no route covers a request.
	anyCredential *routes.Entry
	entries       []*routes.Entry
	limits        *limitTable
	pins          *pins.Table
	neighbours    *site.Neighbours

	sources credentials.Sources
	// removed finds what outer gateways have taken out of a request.
	removed  func(*http.Request) *credentials.Removed
	headers  *upstream.Headers
	cors     *cors.Policy
	clientIP func(*http.Request) netip.Addr
	// forgeable is set if a client can choose what clientIP finds.
	forgeable bool

	trusts []*jwt.Trust
	keys   *apikey.Keys
	// issuing is nil for a gateway without state.
	issuing   *issuing
	resources resource.List
	ownPaths  endpoints.Paths

	// running is nil until Start has succeeded.
	running atomic.Pointer[running]
	closed  atomic.Bool
	// lifecycle guards closers.
	lifecycle sync.Mutex
	closers   []func() error
}

// New checks a config and reads the files that it names. It opens no store and
// writes nothing: Start does that.
func New(settings *config.Gateway, options Options) (*Gateway, error) {
	resolved, warnings, err := settings.Resolve()
	if err != nil {
		return nil, err
	}
	options, removed := options.withDefaults()
	sources := credentials.NewSources(resolved.From)
	g := &Gateway{
		settings: resolved, log: options.Logger, now: options.Now, stores: options.Stores, dataDir: options.DataDir, neighbours: options.Neighbours,
		sources: sources, removed: removed, headers: upstream.New(resolved, sources.HeaderNames()), clientIP: options.ClientIP,
		forgeable: options.Neighbours.AddressesAreForgeable(),
	}
	warn := func(warning string) { warnings = append(warnings, warning) }
	for _, block := range resolved.JWT {
		trust, err := jwt.Load(block, warn)
		if err != nil {
			return nil, err
		}
		g.trusts = append(g.trusts, trust)
	}
	if g.routes, g.entries, err = routes.New(resolved.Routes); err != nil {
		return nil, err
	}
	g.anyCredential = &routes.Entry{Route: &config.Route{}, Index: len(g.entries), Name: "default"}
	g.limits, g.pins = newLimitTable(resolved, g.entries), pins.New(resolved)
	if g.cors, err = cors.New(resolved.CORS); err != nil {
		return nil, fmt.Errorf("cors: %w", err)
	}
	var known func(string) bool
	if g.keys, known, err = apikey.Load(resolved, g.checkTerms); err != nil {
		return nil, err
	}
	if err := checkAllowed(g.entries, known); err != nil {
		return nil, err
	}
	if resolved.Store != nil {
		if g.issuing, err = newIssuing(resolved, g.dataDir); err != nil {
			return nil, err
		}
		if err := g.issuing.check(g.stores); err != nil {
			return nil, err
		}
	}
	if err := g.placeOwnPaths(warn); err != nil {
		return nil, err
	}
	for _, warning := range warnings {
		g.log.Warn(warning)
	}
	return g, nil
}

func (o Options) withDefaults() (_ Options, removed func(*http.Request) *credentials.Removed) {
	if o.Logger = cmp.Or(o.Logger, zap.NewNop()); o.Now == nil {
		o.Now = time.Now
	}
	if o.ClientIP == nil {
		o.ClientIP = peerAddress
	}
	if o.Neighbours != nil {
		return o, o.Neighbours.Removed
	}
	o.Neighbours = site.NewNeighbours(nil)
	return o, removedInMiddleware
}

func peerAddress(r *http.Request) netip.Addr {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	return peer.Addr()
}

func (g *Gateway) clientOf(r *http.Request) sessions.Client {
	return sessions.ClientOf(r, g.clientIP(r))
}

// provenAddress is the client's, unless the client could have chosen it.
func (g *Gateway) provenAddress(r *http.Request) (netip.Addr, *refusal.Refusal) {
	switch {
	case g.forgeable:
		return netip.Addr{}, refusal.Forbidden.Saying("The gateway cannot tell where this request comes from.").Because("the key has from_ip; %s", site.ForgeableAddress)
	case sessions.IsEarly(r):
		return netip.Addr{}, refusal.TooEarly
	}
	return g.clientIP(r), nil
}

// checkTerms objects to a key whose terms the gateway cannot keep.
func (g *Gateway) checkTerms(key *config.APIKey) error {
	switch {
	case key.FromIP != nil && g.forgeable:
		return errors.New("from_ip: " + site.ForgeableAddress)
	case g.settings.Store == nil && key.SharesLimits():
		return errors.New("rate_limit: a shared limit is counted in the store, and the gateway has none: add `store file` or `store redis <url>`")
	}
	return nil
}
