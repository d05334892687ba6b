package authz

import "github.com/authgate/authgate/internal/authn"

// StandAt lets gateways share a cache, as those at one place in Caddy do. It goes before Start.
func (g *Gateway) StandAt(place string) { g.limits.ofKeys = func() string { return place } }

func (d *Decision) Caller() *authn.Caller { return d.proof.Caller }
