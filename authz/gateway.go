// Package authz decides whether a request may pass, and tells the next handler
// who is calling. It is the core of the Caddy module, and works as plain
// net/http middleware too.
package authz

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/apikey"
	"github.com/authgate/authgate/internal/cors"
	"github.com/authgate/authgate/internal/credentials"
	"github.com/authgate/authgate/internal/identity"
	"github.com/authgate/authgate/internal/issuers"
	"github.com/authgate/authgate/internal/keysfile"
	"github.com/authgate/authgate/internal/pool"
	"github.com/authgate/authgate/internal/refusal"
	"github.com/authgate/authgate/internal/remotekeys"
	"github.com/authgate/authgate/internal/routes"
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
}

// What the gateways of a process share, and what so outlasts a reload.
var (
	keySets pool.Pool[remotekeys.Settings, *remotekeys.Set]
	states  pool.Pool[state.Location, *state.State]
	hasher  = sync.OnceValue(apikey.NewHasher)
)

// Gateway applies one config. It is safe for concurrent use.
type Gateway struct {
	settings *config.Gateway
	log      *zap.Logger
	now      func() time.Time

	routes *routes.Table
	// anyCredential stands in where no route covers a request.
	anyCredential *routes.Entry
	entries       []*routes.Entry

	sources    credentials.Sources
	errMissing *refusal.Refusal
	verifier   issuers.Verifier
	keys       atomic.Pointer[apikey.Table]
	headers    *upstream.Headers
	cors       *cors.Policy
	// issuing is nil for a gateway without state.
	issuing *issuing

	known   callerCache
	started atomic.Bool
	// lifecycle guards closers.
	lifecycle sync.Mutex
	closers   []func() error
}

// New checks a config and reads the files that it names. It opens no store,
// writes nothing and uses no network: Start does that.
func New(settings *config.Gateway, options Options) (*Gateway, error) {
	resolved, warnings, err := settings.Resolve()
	if err != nil {
		return nil, err
	}
	g := &Gateway{settings: resolved, log: cmp.Or(options.Logger, zap.NewNop()), now: options.Now}
	if g.now == nil {
		g.now = time.Now
	}
	g.verifier = issuers.Verifier{Log: g.log, Now: g.now}
	for _, settings := range resolved.JWT {
		block, err := issuers.NewBlock(settings, func(warning string) { warnings = append(warnings, warning) })
		if err != nil {
			return nil, err
		}
		g.verifier.Blocks = append(g.verifier.Blocks, block)
	}
	if g.routes, g.entries, err = routes.New(resolved.Routes); err != nil {
		return nil, err
	}
	g.anyCredential = &routes.Entry{Route: &config.Route{}, Index: len(g.entries)}
	g.sources = credentials.NewSources(resolved.From)
	g.errMissing = missingCredential(g.sources)
	g.headers = upstream.New(resolved.ClaimHeaders, g.sources.HeaderNames())
	if g.cors, err = cors.New(resolved.CORS); err != nil {
		return nil, fmt.Errorf("cors: %w", err)
	}
	if err := g.loadKeys(); err != nil {
		return nil, err
	}
	if g.issuing, err = g.newIssuing(options); err != nil {
		return nil, err
	}
	for _, warning := range warnings {
		g.log.Warn(warning)
	}
	return g, nil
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
	}
	if path := g.settings.APIKeysFile; path != "" {
		stop := keysfile.Watch(path, g.log, g.setKeys)
		g.closers = append(g.closers, func() error { stop(); return nil })
	}
	g.started.Store(true)
	return nil
}

func (g *Gateway) startWithoutState() {
	g.known = newCallerCache(g.now)
	g.closers = append(g.closers, g.known.close)
	for _, block := range g.verifier.Blocks {
		if !block.Remote() {
			continue
		}
		var release func() error
		// Starting cannot fail: a provider that is down is tried again.
		block.Fetched, release, _ = keySets.Acquire(block.Fetch, g.log, func(log *zap.Logger) (*remotekeys.Set, error) {
			return remotekeys.Start(block.Fetch, log, g.now), nil
		})
		g.closers = append(g.closers, release)
	}
}

// Close lets go of all that Start took.
func (g *Gateway) Close() (err error) {
	g.lifecycle.Lock()
	defer g.lifecycle.Unlock()
	for i := len(g.closers) - 1; i >= 0; i-- {
		err = errors.Join(err, g.closers[i]())
	}
	g.closers = []func() error{}
	return err
}
