package sessions_test

import (
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

const pointsToRevoke = "caddy authgate revoke --app web"

func refreshGrant(g *gatetest.Gate, of gatetest.Issued) gatetest.Outcome {
	return g.Call("token", gatetest.Fields{"grant_type": "refresh_token", "client_id": "web", "refresh_token": of.Refresh})
}

func TestAbsentAppIsSuspended(t *testing.T) {
	for name, change := range map[string]func(*gatetest.Gate, config.Gateway) *gatetest.Gate{
		"reload":  (*gatetest.Gate).ReloadWith,
		"restart": (*gatetest.Gate).Restart,
	} {
		t.Run(name, func(t *testing.T) {
			gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
				g := gatetest.Start(t, s.Apps(t))
				spent, backend, shop := g.Upgrade(nil).Issued(), g.ClientCredentials(nil).Issued(), g.Upgrade(gatetest.Fields{"public_token": gatetest.ShopPublic}).Issued()
				tokens, revoked := g.Renew(spent, nil).Issued(), g.Vouch(gatetest.Fields{"user_id": "bob"}).Issued()
				accesses := []string{tokens.Access, g.Child(tokens, nil).Issued().Access, backend.Access}
				gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"user": "bob", "source": "web"}, g)
				g.Advance(time.Minute)

				g = change(g, gatetest.WithoutWeb(s.Apps(t)))
				g.WantMessages(1, pointsToRevoke)
				for _, token := range accesses {
					g.Send("GET /auth/verify", gatetest.Bearer(token)).Want(gatetest.TokenRevoked)
				}
				g.Renew(tokens, nil).Want(gatetest.Unavailable).WantHeaders("Retry-After: 30")
				refreshGrant(g, tokens).Want(gatetest.Unavailable)
				g.Renew(spent, nil).Check("no theft is judged meanwhile", gatetest.Unavailable)
				g.Renew(gatetest.Issued{Refresh: gatetest.Tampered(tokens.Refresh)}, nil).Want(gatetest.Invalid)
				refreshGrant(g, gatetest.Issued{Refresh: gatetest.Tampered(tokens.Refresh)}).Want("401 invalid_client")
				g.Renew(revoked, nil).Want(gatetest.TokenRevoked)
				if listed := gatetest.AskAdmin(t, http.StatusOK, gatetest.Listing+"?app=web", nil, g); strings.Count(listed, `"suspended":true`) != 2 {
					t.Errorf("the list is %s", listed)
				}
				g.Send("GET /shop", gatetest.Bearer(shop.Access)).Want(gatetest.Passed)

				g = change(g, s.Apps(t))
				g.WantMessages(0, pointsToRevoke)
				for _, token := range accesses {
					g.Send("GET /auth/verify", gatetest.Bearer(token)).Want(gatetest.Answered)
				}
				g.Use(g.Renew(tokens, nil).Issued().Access).Want(gatetest.Passed)
				g.Use(revoked.Access).Want(gatetest.TokenRevoked)
			})
		})
	}
}

func TestRevokingAnAppEndsItsSessionsWhetherOrNotItIsThere(t *testing.T) {
	for name, meanwhile := range map[string]func(config.Gateway) config.Gateway{
		"present": func(settings config.Gateway) config.Gateway { return settings },
		"absent":  gatetest.WithoutWeb,
	} {
		t.Run(name, func(t *testing.T) {
			gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
				g := gatetest.Start(t, s.Apps(t))
				tokens, shop := g.Vouch(gatetest.Fields{"user_id": "bob"}).Issued(), g.Upgrade(gatetest.Fields{"public_token": gatetest.ShopPublic}).Issued()
				g.Use(tokens.Access).Want(gatetest.Passed)
				g = g.ReloadWith(meanwhile(s.Apps(t)))
				gatetest.AskAdmin(t, http.StatusNotFound, gatetest.Revoking, gatetest.Fields{"app": "wbe"}, g)
				gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"app": "web"}, g)
				gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"app": "web"}, g)
				g.Renew(tokens, nil).Want(gatetest.Invalid)
				if all := g.Export(); strings.Contains(all, "bob") || strings.Count(all, `"session/`) != 1 {
					t.Errorf("the store holds %s", all)
				}
				g = g.Restart(gatetest.WithoutWeb(s.Apps(t)))
				g.WantMessages(0, pointsToRevoke)
				g = g.Restart(s.Apps(t))
				g.Use(tokens.Access).Want(gatetest.TokenRevoked)
				g.Send("GET /shop", gatetest.Bearer(shop.Access)).Want(gatetest.Passed)
				// Not an instant has passed since the revocation.
				g.Use(g.Upgrade(nil).Issued().Access).Want(gatetest.Passed)
			})
		})
	}
}

func TestOtherConfigsEndNothing(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		jwtOnly := gatetest.Usual(t)
		jwtOnly.Store, jwtOnly.Tokens = &s.Store, s.Tokens
		g := gatetest.Start(t, s.Apps(t))
		tokens := g.Upgrade(nil).Issued()
		for name, detour := range map[string]func(){
			"a failed reload without the app": func() { g.Beside(gatetest.WithoutWeb(s.Apps(t))).Stop() },
			"a gateway for JWTs alone":        func() { g.Beside(jwtOnly).Stop() },
			"a config without state":          func() { g = g.ReloadWith(gatetest.Usual(t)).ReloadWith(s.Apps(t)) },
			"a reload":                        func() { g = g.ReloadWith(s.Apps(t)) },
			"a stop of two gateways":          func() { twin := g.Beside(s.Apps(t)); g.Stop(); g = twin.Restart(s.Apps(t)) },
		} {
			detour()
			g.Use(tokens.Access).Check(name, gatetest.Passed)
			tokens = g.Renew(tokens, nil).Issued()
		}
	})
}

func TestReloadToAnotherStoreSuspendsTheFilesSessions(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, wrong gatetest.Storage) {
		const warning = "names another store than before"
		right := gatetest.FileStorage(t)
		g := gatetest.Start(t, right.Apps(t))
		tokens, ended := g.Upgrade(nil).Issued(), g.Upgrade(nil).Issued()
		g.RevokeToken(ended.Refresh).Want(gatetest.Answered)

		g = g.ReloadWith(wrong.Apps(t))
		g.WantMessages(1, warning)
		stray := g.Upgrade(nil).Issued()
		for _, next := range []gatetest.Storage{wrong, gatetest.FileStorage(t)} {
			g = g.ReloadWith(next.Apps(t))
			g.Renew(tokens, nil).Want(gatetest.Unavailable)
			refreshGrant(g, tokens).Want(gatetest.Unavailable)
			g.Renew(ended, nil).Want(gatetest.Invalid)
			g.Renew(gatetest.Issued{Refresh: gatetest.Tampered(tokens.Refresh)}, nil).Want(gatetest.Invalid)
		}

		g = g.ReloadWith(right.Apps(t))
		g.WantMessages(0, warning)
		g.Use(tokens.Access).Want(gatetest.Passed)
		g.Renew(stray, nil).Check("the way back suspends nothing", gatetest.Invalid)
		tokens = g.Renew(tokens, nil).Issued()

		// Neither a config without a store in between, nor another issuer, hides the file.
		renamed := wrong.Apps(t)
		renamed.Tokens.Issuer = "typo"
		g = g.ReloadWith(gatetest.Usual(t)).ReloadWith(renamed)
		g.WantMessages(1, warning)
		g.Renew(tokens, nil).Want(gatetest.Unavailable)
		if err := os.Remove(right.Store.File); err != nil {
			t.Fatal(err)
		}
		g.Renew(tokens, nil).Want(gatetest.Invalid)
	})
}

func TestLostStoreIsNotReplacedInSilence(t *testing.T) {
	for name, lose := range map[string]func(string) error{
		"deleted": os.Remove,
		"emptied": func(path string) error { return os.Truncate(path, 0) },
	} {
		t.Run(name, func(t *testing.T) {
			settings := gatetest.FileStorage(t).Apps(t)
			key := settings.Store.File + ".es256.key"
			g := gatetest.Start(t, settings)
			g.WantMessages(1, "created a new store")
			g.WantMessages(1, "generated")
			tokens := g.Upgrade(nil).Issued()
			g = g.Restart(settings)
			g.WantMessages(0, "created a new store")
			g.WantMessages(0, "generated")
			g.Stop()

			if err := lose(settings.Store.File); err != nil {
				t.Fatal(err)
			}
			for range 2 { // the first try must leave nothing that lets the second pass
				if _, err := g.TryBeside(settings, false); err == nil || !strings.Contains(err.Error(), "restore a backup") || !strings.Contains(err.Error(), key) {
					t.Fatalf("the start gave %v", err)
				}
			}
			if err := os.Remove(key); err != nil {
				t.Fatal(err)
			}
			g = g.Beside(settings)
			g.Use(tokens.Access).Want(gatetest.Invalid)
			g.Renew(tokens, nil).Want(gatetest.Invalid)
		})
	}
}

func TestSessionUnknownToTheStoreIsRefused(t *testing.T) {
	s := gatetest.FileStorage(t)
	s.Tokens = &config.Tokens{SigningKeyFiles: []string{gatetest.SigningKeyFile(t, "own")}}
	g := gatetest.Start(t, s.Apps(t))
	tokens := g.Upgrade(nil).Issued()
	child := g.Child(tokens, nil).Issued()
	s.Store = gatetest.FileStorage(t).Store
	g = g.Restart(s.Apps(t))
	g.Use(tokens.Access).Want(gatetest.TokenRevoked)
	g.Use(child.Access).Want(gatetest.TokenRevoked)
	g.Renew(tokens, nil).Want(gatetest.Invalid)
}

func TestRemovingTheOnlyAppKeepsItsStoreInForce(t *testing.T) {
	withApp := gatetest.FileStorage(t).Apps(t)
	withApp.Store, withApp.Tokens = nil, nil
	without := gatetest.Usual(t, gatetest.Route("/auth/token", gatetest.Public))
	g := gatetest.Start(t, withApp)
	tokens, leaked := g.Upgrade(nil).Issued(), g.Token(nil)
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"token": leaked}, g)

	g = g.ReloadWith(without).ReloadWith(without)
	g.WantMessages(1, "hold only until a restart")
	g.WantMessages(1, pointsToRevoke)
	g.Get(leaked).Want(gatetest.TokenRevoked)
	g.Get(g.Token(nil)).Want(gatetest.Passed)
	g.Renew(tokens, nil).Want(gatetest.Unavailable)
	// What the config lets through is the upstream's.
	g.Renew(tokens, nil, gatetest.Bearer(gatetest.PipelineKey)).Want(gatetest.Passed)
	refreshGrant(g, tokens).Want(gatetest.Passed)
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"app": "web"}, g)
	g.Renew(tokens, nil).Want(gatetest.Invalid)
	later := g.Token(nil)
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"token": later}, g)
	g.Get(later).Want(gatetest.TokenRevoked)

	g = g.Restart(without)
	g.WantMessages(1, "does not use the store in the data folder")
	gatetest.AskAdmin(t, http.StatusConflict, gatetest.Listing, nil, g)
	g.ReloadWith(gatetest.RedisStorage(t).Apps(t)).ReloadWith(without).WantMessages(1, "no longer names Redis")
}

func TestDroppedStoreIsNotKeptAgainstABlockOfItsIssuer(t *testing.T) {
	settings := gatetest.FileStorage(t).Apps(t)
	settings.Tokens.Issuer, settings.JWT[0].Issuers = testkit.Issuer, []string{"https://other.example.com/"}
	g := gatetest.Start(t, settings).ReloadWith(gatetest.Usual(t))
	g.Get(g.Token(nil)).Want(gatetest.Passed)
}

func TestGatewayWithoutAStoreBesideOneWithAStoreTakesNothingOver(t *testing.T) {
	stateful := gatetest.FileStorage(t).Apps(t)
	g := gatetest.Start(t, stateful)
	core, logs := observer.New(zap.WarnLevel)
	options := authz.Options{Logger: zap.New(core), Now: g.Now, Stores: g.History.Load(true)}
	var both []*gatetest.Gate
	for _, settings := range []config.Gateway{gatetest.Usual(t), stateful} {
		gateway, err := authz.New(&settings, options)
		if err != nil {
			t.Fatal(err)
		}
		both = append(both, &gatetest.Gate{Gateway: gateway, Clock: g.Clock, T: t})
		t.Cleanup(both[len(both)-1].Stop)
	}
	if err := both[0].Start(); err != nil || logs.Len() > 0 {
		t.Fatalf("the start gave %v and logged %v", err, logs.All())
	}
	gatetest.AskAdmin(t, http.StatusConflict, gatetest.Listing, nil, both[0])
}
