package authz

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"sync"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/policy/ratelimit"
	"github.com/authgate/authgate/internal/policy/routes"
)

// limitNames gives each limit a name that outlasts a reload which leaves this
// gateway as it is, and that a gateway with other settings does not have.
func limitNames(settings *config.Gateway, entries []*routes.Entry) map[*config.Route]string {
	digest := sync.OnceValue(func() []byte {
		whole, _ := json.Marshal(settings) // Resolve has marshalled them before
		sum := sha256.Sum256(whole)
		return sum[:8]
	})
	names := map[*config.Route]string{}
	for _, entry := range entries {
		if entry.RateLimit != nil && names[entry.Route] == "" {
			names[entry.Route] = fmt.Sprintf("%x %s", digest(), entry.Name)
		}
	}
	return names
}

// applyLimits counts a request that has passed everything else.
func (g *Gateway) applyLimits(r *http.Request, d *Decision) {
	d.refused = g.limit(r, d.match.Entry, d.proof.Caller)
	for _, route := range d.further {
		if d.refused != nil && !g.waives(d) {
			return
		}
		if refused := g.limit(r, route, d.proof.Caller); refused != nil {
			d.match, d.refused = routes.Match{Entry: route}, refused
		}
	}
}

func (g *Gateway) limit(r *http.Request, route *routes.Entry, c *authn.Caller) *refusal.Refusal {
	if route.RateLimit == nil {
		return nil
	}
	key := ratelimit.Key{Limit: g.limitNames[route.Route], Rate: *route.RateLimit}
	switch {
	case c == nil:
		key.Network = g.clientOf(r).Network
	case c.User != "" || c.Class() == authn.AsKey || c.IsAppSecret():
		// Counted by session, a backend could get a new allowance with each token.
		key.Source, key.User = c.Source, c.User
	case c.Access() != nil:
		key.Session = c.Access().Session
	default:
		key.Source, key.Network = c.Source, g.clientOf(r).Network
	}
	// Each forged address would have an allowance of its own, or use up another's.
	if key.Network.IsValid() && sessions.IsEarly(r) {
		return refusal.TooEarly
	}
	return g.running.Load().counters.Take(key, g.now())
}
