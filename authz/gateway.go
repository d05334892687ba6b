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
	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/cors"
	"github.com/authgate/authgate/internal/credentials"
	"github.com/authgate/authgate/internal/identity"
	"github.com/authgate/authgate/internal/issuers"
	"github.com/authgate/authgate/internal/keysfile"
	"github.com/authgate/authgate/internal/observe"
	"github.com/authgate/authgate/internal/pool"
	"github.com/authgate/authgate/internal/ratelimit"
	"github.com/authgate/authgate/internal/remotekeys"
	"github.com/authgate/authgate/internal/routes"
	"github.com/authgate/authgate/internal/site"
	"github.com/authgate/authgate/internal/state"
	"github.com/authgate/authgate/internal/upstream"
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

// What the gateways of a process share, and what so outlasts a reload.
var (
	keySets  pool.Pool[remotekeys.Settings, *remotekeys.Set]
	states   pool.Pool[state.Location, *state.State]
	counters pool.Pool[struct{}, *ratelimit.Counters]
)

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
	neighbours    *site.Neighbours

	authn authn.Authenticator
	// keysFile is what New read of api_keys_file.
	keysFile keysfile.Reading
	counters *ratelimit.Counters
	// limitNames is what the routes with a rate_limit are counted under.
	limitNames map[*config.Route]string
	// issuing is nil for a gateway without state.
	issuing *issuing

	started, closed atomic.Bool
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
	g := &Gateway{settings: resolved, log: cmp.Or(options.Logger, zap.NewNop()), now: options.Now, stores: options.Stores, dataDir: options.DataDir}
	if g.now == nil {
		g.now = time.Now
	}
	g.neighbours, g.authn.Removed = site.NewNeighbours(nil), removedInMiddleware
	if options.Neighbours != nil {
		g.neighbours, g.authn.Removed = options.Neighbours, options.Neighbours.Removed
	}
	g.authn.Verifier = issuers.Verifier{Log: g.log, Now: g.now}
	for _, settings := range resolved.JWT {
		block, err := issuers.NewBlock(settings, func(warning string) { warnings = append(warnings, warning) })
		if err != nil {
			return nil, err
		}
		g.authn.Verifier.Blocks = append(g.authn.Verifier.Blocks, block)
	}
	if g.routes, g.entries, err = routes.New(resolved.Routes); err != nil {
		return nil, err
	}
	g.anyCredential = &routes.Entry{Route: &config.Route{}, Index: len(g.entries), Name: "default"}
	g.limitNames = limitNames(resolved, g.entries)
	g.authn.Sources = credentials.NewSources(resolved.From)
	g.authn.Headers = upstream.New(resolved.ClaimHeaders, g.authn.Sources.HeaderNames())
	if g.authn.ClientIP = options.ClientIP; options.ClientIP == nil {
		g.authn.ClientIP = peerAddress
	}
	if g.authn.CORS, err = cors.New(resolved.CORS); err != nil {
		return nil, fmt.Errorf("cors: %w", err)
	}
	if err := g.loadKeys(); err != nil {
		return nil, err
	}
	if resolved.Store != nil {
		if g.issuing, err = g.newIssuing(false); err != nil {
			return nil, err
		}
		if g.stores.Name(g.issuing.location); g.stores.Reloading() && !resolved.Store.FailOpen {
			if err := g.issuing.location.Probe(); err != nil {
				return nil, fmt.Errorf("store: %w", err)
			}
		}
	}
	for _, warning := range warnings {
		g.log.Warn(warning)
	}
	return g, nil
}

func peerAddress(r *http.Request) netip.Addr {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	return peer.Addr()
}

// Start opens the store, and begins to follow remote keys and the keys file.
// Until it has succeeded, every request is refused. Call it once, and Close
// afterwards even if it fails.
func (g *Gateway) Start() error {
	g.lifecycle.Lock()
	defer g.lifecycle.Unlock()
	if g.closers != nil {
		return errors.New("the gateway has been started or closed before: make a new one")
	}
	g.startWithoutState()
	if g.issuing != nil {
		if err := g.startIssuing(); err != nil {
			return err
		}
	} else {
		g.keepDroppedStore()
	}
	if g.settings.APIKeysFile != "" {
		stop := keysfile.Watch(g.keysFile, g.log, g.setKeys)
		g.closers = append(g.closers, func() error { stop(); return nil })
	}
	g.started.Store(true)
	return nil
}

func (g *Gateway) startWithoutState() {
	g.authn.Start()
	var release func() error
	g.counters, release, _ = counters.Acquire(struct{}{}, g.log, func(*zap.Logger) (*ratelimit.Counters, error) { return ratelimit.New(), nil })
	g.closers = append(g.closers, g.authn.Close, release)
	for _, block := range g.authn.Verifier.Blocks {
		if !block.Remote() {
			continue
		}
		running := keySets.Held()
		// Starting cannot fail: a provider that is down is tried again.
		block.Fetched, release, _ = keySets.Acquire(block.Fetch, g.log, func(log *zap.Logger) (*remotekeys.Set, error) {
			return remotekeys.Start(block.Fetch, running, log, g.now), nil
		})
		tracked := &observe.KeySet{Source: block.Name, Issuer: block.Issuers[0], Health: block.Fetched.Health, Now: g.now}
		tracked.Track()
		g.closers = append(g.closers, release, tracked.Close)
	}
}

// Close lets go of all that Start took.
func (g *Gateway) Close() (err error) {
	g.lifecycle.Lock()
	defer g.lifecycle.Unlock()
	g.closed.Store(true)
	for i := len(g.closers) - 1; i >= 0; i-- {
		err = errors.Join(err, g.closers[i]())
	}
	g.closers = []func() error{}
	return err
}
