package authz_test

import (
	"net/http"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/transfer"
)

func TestExchangeThatMovesToAnotherBlockOfTheIssuerEndsItsSessions(t *testing.T) {
	s := fileStorage(t)
	g := start(t, s.apps(t))
	tokens := g.exchange(g.token(nil), nil).issued()
	settings, stricter := s.apps(t), trusting(usualKey(t))
	stricter.Name, stricter.Audiences = "staff", []string{"staff"}
	settings.JWT, settings.Apps[0].Exchange = append(settings.JWT, stricter), []string{"staff"}
	g.reloadWith(settings).use(tokens.Access).want(tokenRevoked)
}

func TestSigningOutTakesEffectBeforeTheNoticeOfAnEarlierEnd(t *testing.T) {
	s := redisStorage(t)
	g := start(t, s.apps(t))
	tokens := g.upgrade(nil).issued()
	g.use(tokens.Access).want(passed)
	// Redis sends no notice of a swap of databases.
	s.redis.Do("COPY", s.redis.Do("EVAL", "return redis.call('KEYS', 'authgate:format:*')[1]", "0"), "authgate:format:authgate", "DB", "1")
	s.redis.Do("SWAPDB", "0", "1")
	g.revokeToken(tokens.Refresh).want(answered)
	g.use(tokens.Access).want(tokenRevoked)
}

func TestSigningOutWorksOnAFullRedis(t *testing.T) {
	s := redisStorage(t)
	g := start(t, s.apps(t))
	tokens := g.upgrade(nil).issued()
	s.redis.Do("CONFIG", "SET", "maxmemory", "1")
	g.upgrade(nil).want(unavailable)
	g.revokeToken(tokens.Refresh).want(answered)
	g.use(tokens.Access).want(tokenRevoked)
}

func TestImportLeavesOutTheOldListOfApps(t *testing.T) {
	var export strings.Builder
	w := transfer.NewWriter(&export, "authgate")
	if w.Add(store.Entry{Key: "apps", Record: store.Record{Value: []byte(`["web"]`)}}) != nil || w.Finish(nil) != nil {
		t.Fatal("the export cannot be written")
	}
	if done := start(t, fileStorage(t).apps(t)).imports(export.String()); done != (transfer.Outcome{Skipped: 1}) {
		t.Errorf("the import gave %+v", done)
	}
}

func TestDroppedStoreIsNotKeptAgainstABlockOfItsIssuer(t *testing.T) {
	settings := fileStorage(t).apps(t)
	settings.Tokens.Issuer, settings.JWT[0].Issuers = testkit.Issuer, []string{"https://other.example.com/"}
	g := start(t, settings).reloadWith(usual(t))
	g.get(g.token(nil)).want(passed)
}

func TestGatewayWithoutAStoreBesideOneWithAStoreTakesNothingOver(t *testing.T) {
	stateful := fileStorage(t).apps(t)
	g := start(t, stateful)
	core, logs := observer.New(zap.WarnLevel)
	options := authz.Options{Logger: zap.New(core), Now: g.now, Stores: g.history.Load(true)}
	var both []*gate
	for _, settings := range []config.Gateway{usual(t), stateful} {
		gateway, err := authz.New(&settings, options)
		if err != nil {
			t.Fatal(err)
		}
		both = append(both, &gate{Gateway: gateway, clock: g.clock, t: t})
		t.Cleanup(both[len(both)-1].stop)
	}
	if err := both[0].Start(); err != nil || logs.Len() > 0 {
		t.Fatalf("the start gave %v and logged %v", err, logs.All())
	}
	askAdmin(t, http.StatusConflict, listing, nil, both[0])
}
