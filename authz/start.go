package authz

import (
	"cmp"
	"errors"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/api/endpoints"
	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/base/observe"
	"github.com/authgate/authgate/internal/base/pool"
	"github.com/authgate/authgate/internal/issue/state"
	"github.com/authgate/authgate/internal/policy/ratelimit"
	"github.com/authgate/authgate/internal/store/counts"
	"github.com/authgate/authgate/internal/verify/jwks"
	"github.com/authgate/authgate/internal/verify/jwt"
	"github.com/authgate/authgate/internal/verify/lastuse"
	"github.com/authgate/authgate/internal/verify/opaque"
)

// What the gateways of a process share, and what so outlasts a reload.
var (
	keySets   pool.Pool[jwks.Settings, *jwks.Remote]
	providers pool.Pool[opaque.Settings, *opaque.Client]
	states    pool.Pool[state.Location, *state.State]
	counters  pool.Pool[struct{}, *ratelimit.Counters]
	caches    pool.Pool[string, *authn.Cache]
	// unstored is the last use of keys in gateways without a store.
	unstored pool.Pool[struct{}, *lastuse.Log]
)

// running is what a gateway has once it is started.
type running struct {
	authn   *authn.Authenticator
	limiter *ratelimit.Limiter
	lastUse *lastuse.Log
	// These are nil for a gateway that neither has a store nor has kept one.
	*issuer
	endpoints *endpoints.Server
}

// Start opens the store, and begins to follow remote keys and the keys file.
// Until it has succeeded, every request is refused. Call it once, and Close
// afterwards even if it fails.
func (g *Gateway) Start() (err error) {
	g.lifecycle.Lock()
	defer g.lifecycle.Unlock()
	if g.closers != nil {
		return errors.New("the gateway has been started or closed before: make a new one")
	}
	shared, release, _ := counters.Acquire(struct{}{}, g.log, func(*zap.Logger) (*ratelimit.Counters, error) { return ratelimit.New(), nil })
	g.closers = append(g.closers, release)
	blocks := g.followProviders()
	var own *issuer
	if g.issuing == nil {
		own = g.keepDroppedStore()
	} else if own, err = g.openIssuer(); err != nil {
		return err
	}
	stop := g.keys.Watch(g.log, g.now)
	g.closers = append(g.closers, func() error { stop(); return nil })
	parts := g.authnParts(blocks, own)
	// Outside Caddy, a gateway has no place by which its successor could be known.
	parts.Cache, release, _ = caches.Acquire(cmp.Or(g.neighbours.Place(), g.limits.ofKeys()), g.log, func(*zap.Logger) (*authn.Cache, error) { return new(authn.Cache), nil })
	g.closers = append(g.closers, release, parts.Cache.Allow(int64(g.settings.CacheSize)))
	if g.issuing != nil {
		parts.LastUse = own.state.LastUse
	} else {
		parts.LastUse, release, _ = unstored.Acquire(struct{}{}, g.log, func(log *zap.Logger) (*lastuse.Log, error) { return lastuse.Open(nil, log, g.now), nil })
		g.closers = append(g.closers, release)
	}
	g.run(parts, shared, own)
	return nil
}

// followProviders cannot fail: a provider that is down is tried again.
func (g *Gateway) followProviders() (blocks []*jwt.Block) {
	for _, trust := range g.trusts {
		if !trust.Remote() {
			blocks = append(blocks, jwt.NewBlock(trust, nil))
			continue
		}
		others := keySets.Held()
		remote, release, _ := keySets.Acquire(trust.Fetch, g.log, func(log *zap.Logger) (*jwks.Remote, error) {
			return jwks.Start(trust.Fetch, others, log, g.now), nil
		})
		tracked := &observe.KeySet{Source: trust.Name, Issuer: trust.Issuers[0], Health: remote.Health, Dormant: remote.Dormant, Now: g.now}
		tracked.Track()
		g.closers = append(g.closers, release, tracked.Close)
		blocks = append(blocks, jwt.NewBlock(trust, remote))
	}
	return blocks
}

func (g *Gateway) authnParts(blocks []*jwt.Block, own *issuer) authn.Parts {
	parts := authn.Parts{
		Sources: g.sources, Removed: g.removed, CheckCookie: g.cors.CheckCookie, ClientOf: g.clientOf, AddressOf: g.provenAddress,
		Keys: g.keys, KeptClaims: g.keptClaims(), NewNotes: g.newNotes, Settings: g.callerSettings(own), Now: g.now,
	}
	for _, trust := range g.trusts {
		if trust.Introspect != nil {
			client, release, _ := providers.Acquire(trust.Ask, g.log, func(log *zap.Logger) (*opaque.Client, error) { return opaque.Start(trust.Ask, log, g.now), nil })
			g.closers, parts.Providers = append(g.closers, release), append(parts.Providers, authn.Provider{Trust: trust, Client: client})
		}
	}
	for _, app := range g.settings.Apps {
		parts.PublicTokens = append(parts.PublicTokens, app.PublicTokens...)
	}
	var itself jwt.Own
	if own != nil {
		itself, parts.Sessions, parts.Revocations, parts.FailOpen = own.keys.Tokens.Own, own.sessions, own.state.Revocations, own.settings.Store.FailOpen
	}
	parts.Verifier = jwt.NewVerifier(blocks, itself, g.log, g.now)
	return parts
}

// run lets requests in.
func (g *Gateway) run(parts authn.Parts, counters *ratelimit.Counters, own *issuer) {
	authenticator := authn.New(parts)
	var (
		server *endpoints.Server
		store  counts.Counter
	)
	if own != nil {
		store = own.state.Counter
		server = endpoints.NewServer(own.settings, endpoints.Parts{
			Authn: authenticator, Sources: g.sources, ClientOf: g.clientOf, Sessions: own.sessions, Rotator: own.rotator,
			Store: own.state.Store, Keys: own.keys, Counters: counters, Prefix: g.neighbours.EndpointPrefix(), Now: g.now,
		})
	}
	g.running.Store(&running{authenticator, ratelimit.NewLimiter(counters, store, g.log), parts.LastUse, own, server})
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
