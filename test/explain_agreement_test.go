package test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
)

func TestExplainOnRedis(t *testing.T) {
	t.Parallel()
	redis, f := testkit.StartRedis(t, testkit.RedisOptions{Password: redisPassword}), newFleet(t)
	s := f.node(redis.URL())
	awaitStore(t, s)
	live, ended := s.granted(t, upgrading()), s.granted(t, upgrading())
	jwt, revoked := outsideJWT(t, "alice", 3*time.Hour), outsideJWT(t, "carol", 3*time.Hour)
	s.revokeAsAdmin(t, fields{"token": ended.Access})
	s.revokeAsAdmin(t, fields{"token": revoked})
	want := func(r request, code string) {
		t.Helper()
		r.method = http.MethodGet
		if report := s.agreesWithExplain(t, r, "a token"); report.Code != code || strings.Contains(report.Text(), redisPasswordCore) {
			t.Errorf("want %q and no password:\n%s", code, report.Text())
		}
	}
	want(live.calling(), "")
	want(ended.calling(), "token_revoked")
	want(reporting(jwt), "")
	want(reporting(revoked), "token_revoked")

	unseen := s.granted(t, upgrading())
	redis.Kill()
	s.repeatUntil(t, unseen.calling(), http.StatusServiceUnavailable)
	want(unseen.calling(), "unavailable")
	want(reporting(jwt), "")
}

func TestExplainGoesOnPastAWaivedRefusal(t *testing.T) {
	t.Parallel()
	key, hash := newAPIKey(t)
	s := startServer(t, site("", "authgate {\nreport_only\n"+jwtBlock(t, "")+"}\nhandle /inner {\nauthgate {\napi_key pipeline "+hash+"\n}\n}\nreverse_proxy {$UPSTREAM}"))
	for bearer, reported := range map[string]bool{"": false, key: true} {
		report := s.agreesWithExplain(t, request{method: "GET", path: "/inner", bearer: bearer}, "a key or none")
		if report.Allowed || report.Reported != reported {
			t.Errorf("want a refusal, with reported %v:\n%s", reported, report.Text())
		}
	}
}

func TestExplainTakesAWholeHeaderLine(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	s.configure(gateway(jwtBlock(t, "")))
	for _, start := range []string{"Authorization: Bearer ", "bearer\t"} {
		if output, allowed := s.explainText(t, request{method: "GET", path: "/", bearer: start + token(t, nil)}); !allowed {
			t.Errorf("after %q:\n%s", start, output)
		}
	}
}

func TestAWrongFlagIsEscapedAndItsValueNotShown(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	key, _ := newAPIKey(t)
	s.logs.forbid(key)
	for _, command := range []string{"explain", "protect", "keygen", "revoke"} {
		s.operateFails(t, "a flag is wrong: `caddy authgate "+command+" --help`", "", command, "-t"+key)
		s.operateFails(t, `unknown flag: --\x1b[2J`, "", command, "--\x1b[2J")
	}
	s.operateFails(t, `no\x1b[2J`, "", "explain", "--config", "no\x1b[2J", "GET", "/")
	s.operateFails(t, "--user is not UTF-8", "", "revoke", "--user", "jos\xe9", "--source", "default")
}
