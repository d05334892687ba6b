package authz_test

import (
	"bytes"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

var pipeline, reports = gatetest.Bearer(gatetest.PipelineKey), gatetest.Bearer(gatetest.ReportsKey)

func limited(head, items string) config.Route {
	return gatetest.Route(head, `"rate_limits": [`+items+`]`)
}

func member(g *gatetest.Gate, user string, tenant any) string {
	return gatetest.Bearer(g.Token(testkit.Claims{"sub": user, "tenant": tenant}))
}

// wantPassing sends 20 requests, and expects so many to pass and the others to be over a limit.
func wantPassing(g *gatetest.Gate, want int, line string, headers ...string) {
	g.T.Helper()
	for i := range 20 {
		verdict := gatetest.Passed
		if i >= want {
			verdict = gatetest.RateLimited
		}
		if got := g.Send(line, headers...).Verdict(); got != verdict {
			g.T.Fatalf("%s: request %d got %s, want %d to pass", line, i+1, got, want)
		}
	}
}

func TestPerCountsAllWithOneValueTogether(t *testing.T) {
	settings := gatetest.Usual(t,
		gatetest.Route("/a", `"rate_limits": [{"rate": "3/h", "per": "tenant"}]`), limited("/org", `{"rate": "1/h", "per": "org.id"}`))
	settings.APIKeys[0].Claims = map[string]config.Claim{"tenant": {Values: []string{"7"}}}
	g := gatetest.Start(t, settings)
	g.Send("GET /a", member(g, "alice", "7")).Want(gatetest.Passed)
	g.Send("GET /a", member(g, "bob", 7), early).Want(gatetest.Passed)
	wantPassing(g, 1, "GET /a", pipeline)
	wantPassing(g, 3, "GET /a", member(g, "alice", "8"))
	wantPassing(g, 1, "GET /org", gatetest.Bearer(g.Token(testkit.Claims{"tenant": "7", "org": testkit.Claims{"id": 1}})))
	wantPassing(g, 1, "GET /org", gatetest.Bearer(g.Token(testkit.Claims{"tenant": "7", "org": testkit.Claims{"id": 2}})))

	for _, value := range []any{nil, "", true, []string{"9"}, testkit.Claims{"id": "9"}} {
		g.Send("GET /a", member(g, "alice", value)).Check(fmt.Sprint(value), gatetest.Forbidden)
	}
	g.Send("GET /a", reports).Want(gatetest.Forbidden).WantHeaders("RateLimit-Limit", "Access-Control-Expose-Headers")
}

func TestTheLimitThatRefusesGivesTheStatus(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, limited("/", `"1/m", {"rate": "2/d", "status": 503}`)))
	wantPassing(g, 1, "GET /", pipeline)
	g.Advance(time.Minute)
	g.Send("GET /", pipeline).Want(gatetest.Passed)
	g.Advance(time.Minute)
	g.Send("GET /", pipeline).Want("503 rate_limited").WantHeaders("Retry-After: 43080")
}

func TestAKeysLimitHoldsOverAllRoutesAndHashes(t *testing.T) {
	const second = "the-second-key-of-the-pipeline"
	settings := gatetest.Usual(t, limited("/limited", `"9/h"`), gatetest.Route("/open", gatetest.Public), gatetest.Route("/optional", gatetest.Optional))
	settings.APIKeys[0].Hashes = append(settings.APIKeys[0].Hashes, gatetest.HashOf(t, second))
	settings.APIKeys[0].RateLimits, settings.APIKeys[1].RateLimits = gatetest.Limits(`"4/h"`), gatetest.Limits(`"4/h"`)
	g := gatetest.Start(t, settings)
	for i, path := range []string{"/", "/optional", "/index.php/limited"} {
		g.Send("GET "+path, pipeline).Want(gatetest.Passed).WantHeaders(fmt.Sprint("RateLimit-Remaining: ", 3-i))
	}
	wantPassing(g, 1, "GET /limited", gatetest.Bearer(second))
	wantPassing(g, 20, "GET /open", pipeline)
	wantPassing(g, 4, "GET /", reports)
}

func TestARefusalUsesUpNoOtherLimit(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		for i, shared := range [][2]bool{{false, false}, {false, true}, {true, false}, {true, true}} {
			// The key's limit is the wider, and what is left of it shows on another route.
			path := fmt.Sprint("/", i)
			settings := s.Usual(t, limited(path, fmt.Sprintf(`{"rate": "3/h", "shared": %t}`, shared[0])), limited("/tenants", `{"rate": "1/h", "per": "tenant"}`))
			settings.APIKeys[0].RateLimits = gatetest.Limits(fmt.Sprintf(`{"rate": "10/%dh", "shared": %t}`, i+1, shared[1]))
			g := gatetest.Start(t, settings)
			g.Send("GET /tenants", pipeline).Want(gatetest.Forbidden)
			var (
				passed  atomic.Int64
				callers sync.WaitGroup
			)
			for range 50 {
				callers.Go(func() {
					if g.Send("GET "+path, pipeline).Verdict() == gatetest.Passed {
						passed.Add(1)
					}
				})
			}
			if callers.Wait(); passed.Load() != 3 {
				t.Errorf("shared %v: %d passed, want 3", shared, passed.Load())
			}
			wantPassing(g, 7, "GET /", pipeline)
			g.Stop()
		}
	})
}

func TestOnlySharedCountsOutlastRestartsAndChanges(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		with := func(shared string, more ...config.Route) config.Gateway {
			settings := s.Usual(t, append(more, limited("/own", `"2/h"`), limited("GET /shared", `{"rate": "`+shared+`", "shared": true}`))...)
			settings.APIKeys[0].RateLimits, settings.APIKeys[1].RateLimits = gatetest.Limits(`"2/h"`), gatetest.Limits(`{"rate": "2/h", "shared": true}`)
			return settings
		}
		g := gatetest.Start(t, with("2/h"))
		want := func(own, ofRoute, ofKey int) {
			t.Helper()
			wantPassing(g, own, "GET /own", member(g, "alice", nil))
			wantPassing(g, own, "GET /", pipeline)
			wantPassing(g, ofRoute, "GET /shared", member(g, "alice", nil))
			wantPassing(g, ofKey, "GET /", reports)
		}
		want(2, 2, 2)
		g = g.ReloadWith(with("2/h"))
		want(0, 0, 0)
		g = g.ReloadWith(with("2/h", limited("POST /shared", `{"rate": "2/h", "shared": true}`)))
		want(2, 0, 0)
		wantPassing(g, 2, "POST /shared", member(g, "alice", nil))
		g = g.Restart(with("2/h"))
		want(2, 0, 0)
		g.Advance(30 * time.Minute)
		g = g.Restart(with("2/h"))
		want(2, 1, 1)
		g = g.ReloadWith(with("3/h"))
		want(2, 3, 0)
		if export := g.Export(); strings.Contains(export, "count") {
			t.Errorf("the export has counts: %s", export)
		}
	})
}

func TestTwoNodesShareACount(t *testing.T) {
	s, route := gatetest.RedisStorage(t), limited("GET /a /b", `{"rate": "5/h", "per": "tenant", "shared": true}`)
	settings := s.Usual(t, route)
	settings.APIKeys[0].RateLimits = gatetest.Limits(`{"rate": "5/h", "shared": true}`)
	one := gatetest.Start(t, settings)
	other := one.Beside(s.OtherNode().Usual(t, route))
	one.Send("GET /a", member(one, "alice", "acme")).Want(gatetest.Passed)
	wantPassing(other, 4, "GET /b", member(one, "bob", "acme"))
	wantPassing(one, 0, "GET /a", member(one, "alice", "acme"))

	// Later releases must give a route's count and a key's these names.
	one.Send("GET /", pipeline).Want(gatetest.Passed)
	for _, name := range []string{"f4fc6d59a2c195f207b016d0e620436f", "c9b51b2e536d271040237790d0b54f43"} {
		if s.Redis.Do("EXISTS", "authgate:counts:v1:{authgate}:"+name) != "1" {
			t.Errorf("%s is not among %s", name, s.Redis.Do("KEYS", "*"))
		}
	}
}

func TestNoRequestWritesToTheFileStore(t *testing.T) {
	s := gatetest.FileStorage(t)
	g := gatetest.Start(t, s.Usual(t, limited("/", `{"rate": "5/h", "shared": true}`)))
	before := s.FileContent(t)
	if wantPassing(g, 5, "GET /", pipeline); !bytes.Equal(before, s.FileContent(t)) {
		t.Error("the file has changed")
	}
	g.Advance(time.Second)
	gatetest.Eventually(t, "the count is saved", func() bool { return bytes.Contains(s.FileContent(t), []byte(`{"used":5,`)) })
}

func TestLimitsThatOnlyReport(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t,
		gatetest.Route("/index.php/*", `"report_only": true, "rate_limit": "1/h"`), limited("/strict", `"3/h"`),
		gatetest.Route("/tenants", `"report_only": true, "rate_limits": [{"rate": "1/h", "per": "tenant"}]`), limited("/strict/tenants", `{"rate": "1/h", "per": "tenant"}`),
	))
	wantReport := func(route, code string) {
		t.Helper()
		g.WantLogged(wouldBeRefused, gatetest.Fields{"route": route, "code": code})
		g.Logs.TakeAll()
	}
	for range 2 {
		g.Send("GET /index.php/x", pipeline).Want(gatetest.Passed).WantHeaders("RateLimit-Limit", "Retry-After")
	}
	wantReport("/index.php/*", "rate_limited")
	for _, path := range []string{"/tenants", "/index.php/tenants"} {
		g.Send("GET "+path, pipeline).Want(gatetest.Passed)
		wantReport("/tenants", "forbidden")
	}
	// A trial on one of a request's routes spares it nothing on another.
	g.Send("GET /index.php/strict", pipeline).Want(gatetest.Passed).WantHeaders("RateLimit-Limit: 3")
	wantPassing(g, 2, "GET /index.php/strict", pipeline)
	g.Send("GET /index.php/strict/tenants", pipeline).Want(gatetest.Forbidden)
}

func TestAKeysLimitHoldsIfAnyRouteOnTheWayEnforces(t *testing.T) {
	settings := gatetest.Usual(t, gatetest.Route("/index.php/*", `"report_only": true`), gatetest.Route("/strict", `"allow": ["pipeline"]`))
	settings.APIKeys[0].RateLimits = gatetest.Limits(`"1/h"`)
	wantPassing(gatetest.Start(t, settings), 1, "GET /index.php/strict", pipeline)
}
