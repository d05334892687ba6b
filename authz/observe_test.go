package authz_test

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/internal/testkit"
)

// metrics maps "name label=value ..." to a value, or to a histogram's count.
// They belong to the process, so tests that read them are not parallel.
func metrics(t testing.TB) map[string]float64 {
	t.Helper()
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(authz.Metrics())
	families, err := registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	all := map[string]float64{}
	for _, family := range families {
		for _, m := range family.GetMetric() {
			series := []string{strings.TrimPrefix(family.GetName(), "authgate_")}
			for _, label := range m.GetLabel() {
				series = append(series, label.GetName()+"="+label.GetValue())
			}
			all[strings.Join(series, " ")] = m.GetCounter().GetValue() + m.GetGauge().GetValue() + float64(m.GetHistogram().GetSampleCount())
		}
	}
	return all
}

func requests(route, method, source, result string) string {
	return fmt.Sprintf("requests_total method=%s result=%s route=%s source=%s", method, result, route, source)
}

// wantCounted expects a series to grow by so much. If it counts requests, no
// other such series may grow.
func wantCounted(t *testing.T, series string, want float64, act func()) {
	t.Helper()
	before := metrics(t)
	act()
	grown := metrics(t)
	for name := range grown {
		grown[name] -= before[name]
	}
	name, _, _ := strings.Cut(series, " ")
	maps.DeleteFunc(grown, func(other string, by float64) bool { return by == 0 || !strings.HasPrefix(other, name) })
	if grown[series] != want || name == "requests_total" && len(grown) != 1 {
		t.Errorf("want %s to grow by %v, got %v", series, want, grown)
	}
}

// wantLogged expects exactly one line with this message, and these among its fields.
func (g *gate) wantLogged(message string, want fields) {
	g.t.Helper()
	lines := g.logs.FilterMessage(message).All()
	if len(lines) != 1 {
		g.t.Fatalf("%d lines say %q in %v", len(lines), message, g.logs.All())
	}
	got := fields(lines[0].ContextMap()).With(fields{"logger": lines[0].LoggerName})
	for name, value := range want {
		if got[name] != value {
			g.t.Errorf("%s: %s is %v, want %v", message, name, got[name], value)
		}
	}
}

func TestEachRequestIsCountedOnceUnderNamesFromTheConfig(t *testing.T) {
	s := fileStorage(t)
	settings := s.logins(t, byHeader)
	settings.Routes = append(settings.Routes, route("GET /items/:id", `"enforce_jwt": true`), route("/open/*", `"public": true`))
	g := start(t, settings)
	token := g.upgrade(nil).issued().Access
	for series, act := range map[string]func(){
		requests("GET /items/:id", "jwt", "default", "allowed"):           func() { g.send("GET /items/7", bearer(g.token(nil))) },
		requests("GET /items/:id", "api_key", "pipeline", "jwt_required"): func() { g.send("GET /Items/8/", bearer(pipelineKey)) },
		requests("default", "api_key", "reports", "allowed"):              func() { g.send("BREW /tea", bearer(reportsKey)) },
		requests("default", "", "", "invalid_credential"):                 func() { g.get(g.token(claims{"iss": "stranger"})) },
		requests("/web", "token", "web", "allowed"):                       func() { g.use(token) },
		requests("/open/*", "", "", "allowed"):                            func() { g.send("GET /open/x") },
		requests("", "", "", "ambiguous_request"):                         func() { g.send("GET /a/../b") },
		requests("/auth/upgrade", "", "", "allowed"):                      func() { g.upgrade(nil) },
		requests("/auth/renew", "", "", "invalid_request"):                func() { g.call("renew", nil) },
		requests("POST /api/login", "", "", "allowed"):                    func() { g.login(401, "wrong password") },
	} {
		wantCounted(t, series, 1, act)
	}
}

func TestCacheAndRotationsAreCounted(t *testing.T) {
	g := start(t, rotating(t))
	token := g.token(claims{"exp": epoch.Add(time.Minute).Unix()})
	wantCounted(t, "rotations_total source=default", 1, func() {
		wantCounted(t, "cache_lookups_total result=miss", 1, func() { g.get(token).want(passed) })
		wantCounted(t, "cache_lookups_total result=hit", 1, func() { g.get(token).want(passed) })
	})
}

func TestKeySetsShowTheirAgeWhileInUse(t *testing.T) {
	settings := startProvider(t, map[string]testkit.Key{"one": usualKey(t)}).settings(t)
	settings.JWT[0].Name = "aging"
	g := start(t, settings)
	series := "key_set_age_seconds issuer=" + settings.JWT[0].Issuers[0] + " source=aging"
	eventually(t, "the keys are there", func() bool { age, ok := metrics(t)[series]; return ok && age == 0 })
	g = g.reloadWith(settings)
	wantCounted(t, series, 60, func() { g.advance(time.Minute) })
	g.stop()
	if _, ok := metrics(t)[series]; ok {
		t.Error("a key set that is gone would set off an alert")
	}
}

func TestGrantsRevocationsAndReuseAreAuditedAndCounted(t *testing.T) {
	settings := fileStorage(t).apps(t)
	settings.Apps[1].Name, settings.Routes = "unused", settings.Routes[:1]
	g := start(t, settings)
	if _, ok := metrics(t)["refresh_reuses_total app=unused verdict=theft"]; !ok {
		t.Error("the series is missing, so the first theft would be no increase")
	}
	var first, second issued
	step := func(series, message string, want fields, act func()) {
		t.Helper()
		g.logs.TakeAll()
		wantCounted(t, series, 1, act)
		g.wantLogged(message, want.With(fields{"logger": "audit", "user": "alice"}))
		for _, line := range g.logs.All() {
			text := fmt.Sprint(line.ContextMap())
			for _, secret := range []string{webSecret, first.Access, first.Refresh, second.Access, second.Refresh} {
				if secret != "" && strings.Contains(text, secret[len(secret)-16:]) || line.Level >= zap.ErrorLevel {
					t.Errorf("a credential or an error is logged: %s %s", line.Level, text)
				}
			}
		}
	}
	vouch := func() { first = g.vouch(fields{"user_id": "alice"}).issued() }
	step("grants_total app=web grant=vouched", "granted", fields{"app": "web", "grant": "vouched"}, vouch)
	session := g.logs.All()[0].ContextMap()["session"]
	step("grants_total app=web grant=child", "granted", fields{"session": session}, func() { second = g.child(first, nil).issued() })
	step("revocations_total what=child", "revoked", fields{"id": session}, func() { g.revokeToken(second.Access) })
	step("grants_total app=web grant=renewal", "granted", fields{"session": session}, func() { second = g.renew(first, nil).issued() })
	reuse := func() { g.renew(first, nil).want(reused) }
	step("refresh_reuses_total app=web verdict=race", "refresh token reused", fields{"session": session, "session_ended": false}, reuse)
	g.advance(10 * time.Minute)
	step("refresh_reuses_total app=web verdict=theft", "refresh token reused", fields{"session": session, "session_ended": true}, reuse)
	vouch()
	step("revocations_total what=session", "revoked", fields{"what": "session", "source": "web"}, func() { g.revokeToken(first.Refresh) })
}
