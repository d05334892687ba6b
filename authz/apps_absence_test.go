package authz_test

import (
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
)

func withoutWeb(settings config.Gateway) config.Gateway {
	settings.Apps, settings.Routes = settings.Apps[1:], []config.Route{route("/shop", `"allow": ["shop"]`)}
	return settings
}

const pointsToRevoke = "caddy authgate revoke --app web"

func (g *gate) refreshGrant(of issued) outcome {
	return g.call("token", fields{"grant_type": "refresh_token", "client_id": "web", "refresh_token": of.Refresh})
}

func TestAbsentAppIsSuspended(t *testing.T) {
	for name, change := range map[string]func(*gate, config.Gateway) *gate{
		"reload":  (*gate).reloadWith,
		"restart": (*gate).restart,
	} {
		t.Run(name, func(t *testing.T) {
			onEachStore(t, func(t *testing.T, s storage) {
				g := start(t, s.apps(t))
				spent, backend, shop := g.upgrade(nil).issued(), g.clientCredentials(nil).issued(), g.upgrade(fields{"public_token": shopPublic}).issued()
				tokens, revoked := g.renew(spent, nil).issued(), g.vouch(fields{"user_id": "bob"}).issued()
				accesses := []string{tokens.Access, g.child(tokens, nil).issued().Access, backend.Access}
				askAdmin(t, http.StatusOK, revoking, fields{"user": "bob", "source": "web"}, g)
				g.advance(time.Minute)

				g = change(g, withoutWeb(s.apps(t)))
				g.wantMessages(1, pointsToRevoke)
				for _, token := range accesses {
					g.send("GET /auth/verify", bearer(token)).want(tokenRevoked)
				}
				g.renew(tokens, nil).want(unavailable).wantHeaders("Retry-After: 30")
				g.refreshGrant(tokens).want(unavailable)
				g.renew(spent, nil).check("no theft is judged meanwhile", unavailable)
				g.renew(issued{Refresh: tampered(tokens.Refresh)}, nil).want(invalid)
				g.refreshGrant(issued{Refresh: tampered(tokens.Refresh)}).want("401 invalid_client")
				g.renew(revoked, nil).want(tokenRevoked)
				if listed := askAdmin(t, http.StatusOK, listing+"?app=web", nil, g); strings.Count(listed, `"suspended":true`) != 2 {
					t.Errorf("the list is %s", listed)
				}
				g.send("GET /shop", bearer(shop.Access)).want(passed)

				g = change(g, s.apps(t))
				g.wantMessages(0, pointsToRevoke)
				for _, token := range accesses {
					g.send("GET /auth/verify", bearer(token)).want(answered)
				}
				g.use(g.renew(tokens, nil).issued().Access).want(passed)
				g.use(revoked.Access).want(tokenRevoked)
			})
		})
	}
}

func TestRevokingAnAppEndsItsSessionsWhetherOrNotItIsThere(t *testing.T) {
	for name, meanwhile := range map[string]func(config.Gateway) config.Gateway{
		"present": func(settings config.Gateway) config.Gateway { return settings },
		"absent":  withoutWeb,
	} {
		t.Run(name, func(t *testing.T) {
			onEachStore(t, func(t *testing.T, s storage) {
				g := start(t, s.apps(t))
				tokens, shop := g.vouch(fields{"user_id": "bob"}).issued(), g.upgrade(fields{"public_token": shopPublic}).issued()
				g.use(tokens.Access).want(passed)
				g = g.reloadWith(meanwhile(s.apps(t)))
				askAdmin(t, http.StatusNotFound, revoking, fields{"app": "wbe"}, g)
				askAdmin(t, http.StatusOK, revoking, fields{"app": "web"}, g)
				askAdmin(t, http.StatusOK, revoking, fields{"app": "web"}, g)
				g.renew(tokens, nil).want(invalid)
				if all := g.export(); strings.Contains(all, "bob") || strings.Count(all, `"session/`) != 1 {
					t.Errorf("the store holds %s", all)
				}
				g = g.restart(withoutWeb(s.apps(t)))
				g.wantMessages(0, pointsToRevoke)
				g = g.restart(s.apps(t))
				g.use(tokens.Access).want(tokenRevoked)
				g.send("GET /shop", bearer(shop.Access)).want(passed)
				// Not an instant has passed since the revocation.
				g.use(g.upgrade(nil).issued().Access).want(passed)
			})
		})
	}
}

func TestOtherConfigsEndNothing(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		jwtOnly := usual(t)
		jwtOnly.Store, jwtOnly.Tokens = &s.store, s.tokens
		g := start(t, s.apps(t))
		tokens := g.upgrade(nil).issued()
		for name, detour := range map[string]func(){
			"a failed reload without the app": func() { g.beside(withoutWeb(s.apps(t))).stop() },
			"a gateway for JWTs alone":        func() { g.beside(jwtOnly).stop() },
			"a config without state":          func() { g = g.reloadWith(usual(t)).reloadWith(s.apps(t)) },
			"a reload":                        func() { g = g.reloadWith(s.apps(t)) },
			"a stop of two gateways":          func() { twin := g.beside(s.apps(t)); g.stop(); g = twin.restart(s.apps(t)) },
		} {
			detour()
			g.use(tokens.Access).check(name, passed)
			tokens = g.renew(tokens, nil).issued()
		}
	})
}

func TestReloadToAnotherStoreSuspendsTheFilesSessions(t *testing.T) {
	onEachStore(t, func(t *testing.T, wrong storage) {
		const warning = "names another store than before"
		right := fileStorage(t)
		g := start(t, right.apps(t))
		tokens, ended := g.upgrade(nil).issued(), g.upgrade(nil).issued()
		g.revokeToken(ended.Refresh).want(answered)

		g = g.reloadWith(wrong.apps(t))
		g.wantMessages(1, warning)
		stray := g.upgrade(nil).issued()
		for _, next := range []storage{wrong, fileStorage(t)} {
			g = g.reloadWith(next.apps(t))
			g.renew(tokens, nil).want(unavailable)
			g.refreshGrant(tokens).want(unavailable)
			g.renew(ended, nil).want(invalid)
			g.renew(issued{Refresh: tampered(tokens.Refresh)}, nil).want(invalid)
		}

		g = g.reloadWith(right.apps(t))
		g.wantMessages(0, warning)
		g.use(tokens.Access).want(passed)
		g.renew(stray, nil).check("the way back suspends nothing", invalid)
		tokens = g.renew(tokens, nil).issued()

		// Neither a config without a store in between, nor another issuer, hides the file.
		renamed := wrong.apps(t)
		renamed.Tokens.Issuer = "typo"
		g = g.reloadWith(usual(t)).reloadWith(renamed)
		g.wantMessages(1, warning)
		g.renew(tokens, nil).want(unavailable)
		if err := os.Remove(right.store.File); err != nil {
			t.Fatal(err)
		}
		g.renew(tokens, nil).want(invalid)
	})
}

func TestLostStoreIsNotReplacedInSilence(t *testing.T) {
	for name, lose := range map[string]func(string) error{
		"deleted": os.Remove,
		"emptied": func(path string) error { return os.Truncate(path, 0) },
	} {
		t.Run(name, func(t *testing.T) {
			settings := fileStorage(t).apps(t)
			key := settings.Store.File + ".es256.key"
			g := start(t, settings)
			g.wantMessages(1, "created a new store")
			g.wantMessages(1, "generated")
			tokens := g.upgrade(nil).issued()
			g = g.restart(settings)
			g.wantMessages(0, "created a new store")
			g.wantMessages(0, "generated")
			g.stop()

			if err := lose(settings.Store.File); err != nil {
				t.Fatal(err)
			}
			for range 2 { // the first try must leave nothing that lets the second pass
				if _, err := g.tryBeside(settings, false); err == nil || !strings.Contains(err.Error(), "restore a backup") || !strings.Contains(err.Error(), key) {
					t.Fatalf("the start gave %v", err)
				}
			}
			if err := os.Remove(key); err != nil {
				t.Fatal(err)
			}
			g = g.beside(settings)
			g.use(tokens.Access).want(invalid)
			g.renew(tokens, nil).want(invalid)
		})
	}
}

func TestSessionUnknownToTheStoreIsRefused(t *testing.T) {
	s := fileStorage(t)
	s.tokens = &config.Tokens{SigningKeyFiles: []string{signingKeyFile(t, "own")}}
	g := start(t, s.apps(t))
	tokens := g.upgrade(nil).issued()
	child := g.child(tokens, nil).issued()
	s.store = fileStorage(t).store
	g = g.restart(s.apps(t))
	g.use(tokens.Access).want(tokenRevoked)
	g.use(child.Access).want(tokenRevoked)
	g.renew(tokens, nil).want(invalid)
}

func TestRemovingTheOnlyAppKeepsItsStoreInForce(t *testing.T) {
	withApp := fileStorage(t).apps(t)
	withApp.Store, withApp.Tokens = nil, nil
	without := usual(t, route("/auth/token", public))
	g := start(t, withApp)
	tokens, leaked := g.upgrade(nil).issued(), g.token(nil)
	askAdmin(t, http.StatusOK, revoking, fields{"token": leaked}, g)

	g = g.reloadWith(without).reloadWith(without)
	g.wantMessages(1, "hold only until a restart")
	g.wantMessages(1, pointsToRevoke)
	g.get(leaked).want(tokenRevoked)
	g.get(g.token(nil)).want(passed)
	g.renew(tokens, nil).want(unavailable)
	// What the config lets through is the upstream's.
	g.renew(tokens, nil, bearer(pipelineKey)).want(passed)
	g.refreshGrant(tokens).want(passed)
	askAdmin(t, http.StatusOK, revoking, fields{"app": "web"}, g)
	g.renew(tokens, nil).want(invalid)
	later := g.token(nil)
	askAdmin(t, http.StatusOK, revoking, fields{"token": later}, g)
	g.get(later).want(tokenRevoked)

	g = g.restart(without)
	g.wantMessages(1, "does not use the store in the data folder")
	askAdmin(t, http.StatusConflict, listing, nil, g)
	g.reloadWith(redisStorage(t).apps(t)).reloadWith(without).wantMessages(1, "no longer names Redis")
}
