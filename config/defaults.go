package config

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/authgate/authgate/internal/base/names"
)

const (
	defaultJWTName    = "default"
	defaultCacheSize  = 50 << 20
	defaultLeeway     = Duration(30 * time.Second)
	defaultRefresh    = Duration(15 * time.Minute)
	defaultMaxStale   = Duration(day)
	defaultMaxSession = Duration(30 * day)
)

func (g *Gateway) applyDefaults() error {
	for i := range g.JWT {
		g.JWT[i].applyDefaults()
	}
	if len(g.From) == 0 {
		g.From = []From{{Header: "Authorization"}}
	}
	if g.Moose != nil {
		g.ForwardCredential = cmp.Or(g.ForwardCredential, ForwardAll)
		g.CORS = cmp.Or(g.CORS, &CORS{Origins: []string{"*"}})
	}
	g.ForwardCredential, g.CacheSize = cmp.Or(g.ForwardCredential, ForwardJWT), cmp.Or(g.CacheSize, defaultCacheSize)
	if g.CORS != nil {
		for i, origin := range g.CORS.Origins {
			var err error
			if g.CORS.Origins[i], err = canonicalOrigin(origin); err != nil {
				return top.Option("cors").Wrap(err)
			}
		}
	}
	for i := range g.Apps {
		g.Apps[i].applyDefaults()
	}
	if t := g.IdentityToken; t != nil {
		t.Header, t.Lifetime = cmp.Or(t.Header, "Authorization"), cmp.Or(t.Lifetime, Duration(5*time.Minute))
	}
	rotates := slices.ContainsFunc(g.JWT, func(block JWT) bool { return block.Rotate != nil })
	if rotates || g.sharesLimits() || len(g.Apps) > 0 || g.Tokens != nil || g.IdentityToken != nil || g.Store != nil {
		g.Store, g.Tokens = cmp.Or(g.Store, &Store{}), cmp.Or(g.Tokens, &Tokens{})
		g.Tokens.applyDefaults()
	}
	return nil
}

func (a *App) applyDefaults() {
	a.Lifetime = cmp.Or(a.Lifetime, Duration(day))
	a.MaxSession = cmp.Or(a.MaxSession, defaultMaxSession)
	a.RateLimit = cmp.Or(a.RateLimit, &Rate{600, Duration(time.Minute)})
}

func (t *Tokens) applyDefaults() {
	t.Path = strings.TrimSuffix(cmp.Or(t.Path, "/auth"), "/")
	t.Issuer = cmp.Or(t.Issuer, names.DefaultIssuer)
	t.Algorithm = cmp.Or(t.Algorithm, "ES256")
}

func (j *JWT) applyDefaults() {
	j.Name = cmp.Or(j.Name, defaultJWTName)
	j.Leeway = cmp.Or(j.Leeway, new(defaultLeeway))
	j.Refresh = cmp.Or(j.Refresh, min(defaultRefresh, cmp.Or(j.MaxStale, defaultMaxStale)/2))
	j.MaxStale = cmp.Or(j.MaxStale, max(defaultMaxStale, 2*j.Refresh))
	slices.Sort(j.JSONClaims) // so that a claim is opened before one inside it
	j.UserClaims = orElse(j.UserClaims, "sub")
	j.RolesClaims = orElse(j.RolesClaims, "roles", "role")
	j.ScopesClaims = orElse(j.ScopesClaims, "scope", "scp")
	if i := j.Introspect; i != nil {
		i.Cache = cmp.Or(i.Cache, Duration(30*time.Second))
	}
	if r := j.Rotate; r != nil {
		r.Before = cmp.Or(r.Before, r.Lifetime/4)
		r.MaxSession = cmp.Or(r.MaxSession, defaultMaxSession)
		r.ChainClaim = cmp.Or(r.ChainClaim, "jti")
	}
}

func orElse(values []string, defaults ...string) []string {
	if len(values) == 0 {
		return defaults
	}
	return values
}
