package authz_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestEachRequestIsCountedOnceUnderNamesFromTheConfig(t *testing.T) {
	s := gatetest.FileStorage(t)
	settings := s.Logins(t, gatetest.ByHeader)
	settings.Routes = append(settings.Routes, gatetest.Route("GET /items/:id", `"enforce_jwt": true`), gatetest.Route("/open/*", `"public": true`))
	g := gatetest.Start(t, settings)
	token := g.Upgrade(nil).Issued().Access
	for series, act := range map[string]func(){
		gatetest.RequestSeries("GET /items/:id", "jwt", "default", "allowed"):           func() { g.Send("GET /items/7", gatetest.Bearer(g.Token(nil))) },
		gatetest.RequestSeries("GET /items/:id", "api_key", "pipeline", "jwt_required"): func() { g.Send("GET /Items/8/", gatetest.Bearer(gatetest.PipelineKey)) },
		gatetest.RequestSeries("default", "api_key", "reports", "allowed"):              func() { g.Send("BREW /tea", gatetest.Bearer(gatetest.ReportsKey)) },
		gatetest.RequestSeries("default", "", "", "invalid_credential"):                 func() { g.Get(g.Token(testkit.Claims{"iss": "stranger"})) },
		gatetest.RequestSeries("/web", "token", "web", "allowed"):                       func() { g.Use(token) },
		gatetest.RequestSeries("/open/*", "", "", "allowed"):                            func() { g.Send("GET /open/x") },
		gatetest.RequestSeries("", "", "", "ambiguous_request"):                         func() { g.Send("GET /a/../b") },
		gatetest.RequestSeries("/auth/upgrade", "", "", "allowed"):                      func() { g.Upgrade(nil) },
		gatetest.RequestSeries("/auth/renew", "", "", "invalid_request"):                func() { g.Call("renew", nil) },
		gatetest.RequestSeries("POST /api/login", "", "", "allowed"):                    func() { g.Login(401, "wrong password") },
	} {
		gatetest.WantCounted(t, series, 1, act)
	}
}

func TestCacheAndRotationsAreCounted(t *testing.T) {
	g := gatetest.Start(t, gatetest.Rotating(t))
	token := g.Token(testkit.Claims{"exp": gatetest.Epoch.Add(time.Minute).Unix()})
	gatetest.WantCounted(t, "rotations_total source=default", 1, func() {
		gatetest.WantCounted(t, "cache_lookups_total result=miss", 1, func() { g.Get(token).Want(gatetest.Passed) })
		gatetest.WantCounted(t, "cache_lookups_total result=hit", 1, func() { g.Get(token).Want(gatetest.Passed) })
	})
}

func TestKeySetsShowTheirAgeWhileInUse(t *testing.T) {
	settings := gatetest.StartProvider(t, map[string]testkit.Key{"one": gatetest.UsualKey(t)}).Settings(t)
	settings.JWT[0].Name = "aging"
	g := gatetest.Start(t, settings)
	series := "key_set_age_seconds issuer=" + settings.JWT[0].Issuers[0] + " source=aging"
	gatetest.Eventually(t, "the keys are there", func() bool { age, ok := gatetest.Metrics(t)[series]; return ok && age == 0 })
	g = g.ReloadWith(settings)
	gatetest.WantCounted(t, series, 60, func() { g.Advance(time.Minute) })
	g.Stop()
	if _, ok := gatetest.Metrics(t)[series]; ok {
		t.Error("a key set that is gone would set off an alert")
	}
}

func TestGrantsRevocationsAndReuseAreAuditedAndCounted(t *testing.T) {
	settings := gatetest.FileStorage(t).Apps(t)
	settings.Apps[1].Name, settings.Routes = "unused", settings.Routes[:1]
	g := gatetest.Start(t, settings)
	if _, ok := gatetest.Metrics(t)["refresh_reuses_total app=unused verdict=theft"]; !ok {
		t.Error("the series is missing, so the first theft would be no increase")
	}
	var first, second gatetest.Issued
	step := func(series, message string, want gatetest.Fields, act func()) {
		t.Helper()
		g.Logs.TakeAll()
		gatetest.WantCounted(t, series, 1, act)
		g.WantLogged(message, want.With(gatetest.Fields{"logger": "audit", "user": "alice"}))
		for _, line := range g.Logs.All() {
			text := fmt.Sprint(line.ContextMap())
			for _, secret := range []string{gatetest.WebSecret, first.Access, first.Refresh, second.Access, second.Refresh} {
				if secret != "" && strings.Contains(text, secret[len(secret)-16:]) || line.Level >= zap.ErrorLevel {
					t.Errorf("a credential or an error is logged: %s %s", line.Level, text)
				}
			}
		}
	}
	vouch := func() { first = g.Vouch(gatetest.Fields{"user_id": "alice"}).Issued() }
	step("grants_total app=web grant=vouched", "granted", gatetest.Fields{"app": "web", "grant": "vouched"}, vouch)
	session := g.Logs.All()[0].ContextMap()["session"]
	step("grants_total app=web grant=child", "granted", gatetest.Fields{"session": session}, func() { second = g.Child(first, nil).Issued() })
	step("revocations_total what=child", "revoked", gatetest.Fields{"id": session}, func() { g.RevokeToken(second.Access) })
	step("grants_total app=web grant=renewal", "granted", gatetest.Fields{"session": session}, func() { second = g.Renew(first, nil).Issued() })
	reuse := func() { g.Renew(first, nil).Want(gatetest.Reused) }
	step("refresh_reuses_total app=web verdict=race", "refresh token reused", gatetest.Fields{"session": session, "session_ended": false}, reuse)
	g.Advance(10 * time.Minute)
	step("refresh_reuses_total app=web verdict=theft", "refresh token reused", gatetest.Fields{"session": session, "session_ended": true}, reuse)
	vouch()
	step("revocations_total what=session", "revoked", gatetest.Fields{"what": "session", "source": "web"}, func() { g.RevokeToken(first.Refresh) })
}
