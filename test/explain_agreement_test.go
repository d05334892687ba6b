package test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

func TestExplainOnRedis(t *testing.T) {
	t.Parallel()
	redis, f := testkit.StartRedis(t, testkit.RedisOptions{Password: harness.RedisPassword}), harness.NewFleet(t)
	s := f.Node(redis.URL())
	harness.AwaitStore(t, s)
	live, ended := s.Granted(t, harness.Upgrading()), s.Granted(t, harness.Upgrading())
	jwt, revoked := harness.OutsideJWT(t, "alice", 3*time.Hour), harness.OutsideJWT(t, "carol", 3*time.Hour)
	s.RevokeAsAdmin(t, harness.Fields{"token": ended.Access})
	s.RevokeAsAdmin(t, harness.Fields{"token": revoked})
	want := func(r harness.Request, code string) {
		t.Helper()
		r.Method = http.MethodGet
		if report := agreesWithExplain(t, s, r, "a token"); report.Code != code || strings.Contains(report.Text(), harness.RedisPasswordCore) {
			t.Errorf("want %q and no password:\n%s", code, report.Text())
		}
	}
	want(live.Calling(), "")
	want(ended.Calling(), "token_revoked")
	want(harness.Reporting(jwt), "")
	want(harness.Reporting(revoked), "token_revoked")

	unseen := s.Granted(t, harness.Upgrading())
	redis.Kill()
	s.RepeatUntil(t, unseen.Calling(), http.StatusServiceUnavailable)
	want(unseen.Calling(), "unavailable")
	want(harness.Reporting(jwt), "")
}

func TestExplainGoesOnPastAWaivedRefusal(t *testing.T) {
	t.Parallel()
	key, hash := harness.NewAPIKey(t)
	s := harness.StartServer(t, harness.Site("", "authgate {\nreport_only\n"+harness.JWTBlock(t,
		"")+"}\nhandle /inner {\nauthgate {\napi_key pipeline "+hash+"\n}\n}\nreverse_proxy {$UPSTREAM}"))
	for bearer, reported := range map[string]bool{"": false, key: true} {
		report := agreesWithExplain(t, s, harness.Request{Method: "GET", Path: "/inner", Bearer: bearer}, "a key or none")
		if report.Allowed || report.Reported != reported {
			t.Errorf("want a refusal, with reported %v:\n%s", reported, report.Text())
		}
	}
}

func TestExplainTakesAWholeHeaderLine(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	s.Configure(harness.Gateway(harness.JWTBlock(t, "")))
	for _, start := range []string{"Authorization: Bearer ", "bearer\t"} {
		if output, allowed := explainText(t, s, harness.Request{Method: "GET", Path: "/", Bearer: start + harness.Token(t, nil)}); !allowed {
			t.Errorf("after %q:\n%s", start, output)
		}
	}
}

func TestAWrongFlagIsEscapedAndItsValueNotShown(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	key, _ := harness.NewAPIKey(t)
	s.Logs.Forbid(key)
	for _, command := range []string{"explain", "protect", "keygen", "revoke"} {
		s.OperateFails(t, "a flag is wrong: `caddy authgate "+command+" --help`", "", command, "-t"+key)
		s.OperateFails(t, `unknown flag: --\x1b[2J`, "", command, "--\x1b[2J")
	}
	s.OperateFails(t, `no\x1b[2J`, "", "explain", "--config", "no\x1b[2J", "GET", "/")
	s.OperateFails(t, "--user is not UTF-8", "", "revoke", "--user", "jos\xe9", "--source", "default")
}
