package test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/cli/explain"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

// explainText runs the command, which must give a verdict and not repeat the credential.
func explainText(t *testing.T, s *harness.Server, r harness.Request, flags ...string) (output string, allowed bool) {
	t.Helper()
	args := append([]string{"authgate", "explain", r.Method, s.URL(r.Path)}, flags...)
	for name, values := range r.Header {
		args = append(args, "--header", name+": "+values[0])
	}
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	defer cancel()
	var stderr bytes.Buffer
	cmd := s.Command(ctx, args...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(r.Bearer), &stderr
	stdout, err := cmd.Output()
	if stderr.Len() > 0 || len(stdout) == 0 {
		t.Fatalf("explain %s %s: %v\n%s", r.Method, r.Path, err, &stderr)
	}
	if r.Bearer != "" && strings.Contains(string(stdout), r.Bearer[len(r.Bearer)-harness.ShortestSecret:]) {
		t.Errorf("explain %s %s shows the credential", r.Method, r.Path)
	}
	return string(stdout), err == nil
}

func explainJSON(t *testing.T, s *harness.Server, r harness.Request, flags ...string) (report explain.Report) {
	t.Helper()
	output, allowed := explainText(t, s, r, append(flags, "--json")...)
	harness.Must(t, json.Unmarshal([]byte(output), &report))
	if allowed != report.Allowed || report.Code != "" && (report.Cause == "" || report.Fix == "") {
		t.Errorf("exit 0 is %v, or the cause or the fix is missing: %s", allowed, output)
	}
	return report
}

// explainedServer has a gateway that can give every refusal, a second one behind
// it under /inner, and the credentials to try by name.
func explainedServer(t *testing.T) (*harness.Server, map[string]string) {
	t.Helper()
	key, hash := harness.NewAPIKey(t)
	oldKey, oldHash := harness.NewAPIKey(t)
	stranger, _ := harness.NewAPIKey(t)
	down := harness.NewKeyServer(t, http.NotFound)
	s := harness.StartServer(t, harness.Site("", fmt.Sprintf(`uri strip_prefix /v1
		authgate {
			%[1]s
			jwt down {
				issuer down
				audience analytics
				jwks_url %[2]s
			}
			api_key pipeline %[3]s
			api_key old %[4]s {
				expires 2020-01-01
			}
			%[5]s
			cors https://app.example
			route /health public
			route /maybe optional
			route /closed deny
			route /trial report_only
			route /api/* enforce_jwt
			route POST /teams/:id {
				require claim teams :id
			}
		}
		handle /inner {
			authgate {
				%[1]s
				api_key pipeline %[3]s
			}
		}
		reverse_proxy {$UPSTREAM}`, harness.JWTBlock(t, ""), down.URL, hash, oldHash, harness.WebApp("bind ip device"))))
	device := func(r harness.Request) harness.Request { return r.With("X-Device-Id", "phone") }
	replaced := s.Granted(t, device(harness.Upgrading()))
	return s, map[string]string{
		"none": "", "key": key, "old key": oldKey, "unknown key": stranger, "huge": strings.Repeat("x", 17000),
		"jwt":      harness.Token(t, testkit.Claims{"teams": []string{"red"}}),
		"expired":  harness.Token(t, testkit.Claims{"exp": harness.In(-3*time.Hour - time.Minute)}),
		"early":    harness.Token(t, testkit.Claims{"nbf": harness.In(3*time.Hour + 59*time.Minute)}),
		"audience": harness.Token(t, testkit.Claims{"aud": "billing"}),
		"issuer":   harness.Token(t, testkit.Claims{"iss": "https://other.test"}),
		"forged":   harness.TokenOf(t, testkit.NamedKey(t, "RS256", "forger"), nil),
		"down":     harness.Token(t, testkit.Claims{"iss": "down"}),
		"access":   s.Granted(t, device(replaced.Renewing())).Access,
		"replaced": replaced.Access,
	}
}

func agreesWithExplain(t *testing.T, s *harness.Server, r harness.Request, credential string) explain.Report {
	t.Helper()
	report, got := explainJSON(t, s, r, "--client-ip", "127.0.0.1"), s.Do(t, r)
	var body struct{ Error string }
	_ = json.Unmarshal([]byte(got.Body), &body) // only a refusal has one
	agrees := got.Status == report.Status && body.Error == report.Code
	if report.Allowed || report.Reported {
		agrees = got.Status/100 == 2
	}
	if !agrees {
		t.Errorf("with %s and %v, %s, but explain says:\n%s", credential, r.Header, got, report.Text())
	}
	return report
}

func TestExplainAgreesWithTheServer(t *testing.T) {
	t.Parallel()
	s, credentials := explainedServer(t)
	methods := []string{"GET", "POST", "POST", "OPTIONS"}
	paths := []string{
		"/", "/health", "/HEALTH", "/v1/health", "/maybe", "/closed", "/trial", "/api/orders", "/v1/api/orders/", "/api%2Forders",
		"/health/../api", "/teams/red", "/teams/blue?x=1", "/events", "/events", "/inner",
	}
	headers := []http.Header{
		nil, {"X-Device-Id": {"phone"}}, {"X-Device-Id": {"phone"}}, {"X-Http-Method-Override": {"DELETE"}},
		{"Origin": {"https://app.example"}, "Access-Control-Request-Method": {"POST"}},
		{"Origin": {"https://other.example"}, "Access-Control-Request-Method": {"POST"}},
	}
	// Valid credentials get furthest, so they are drawn more often.
	names := append(slices.Sorted(maps.Keys(credentials)), slices.Repeat([]string{"jwt", "key", "access"}, 3)...)
	random, verdicts := rand.New(rand.NewPCG(1, 2)), map[string]int{}
	for range 80 {
		name := names[random.IntN(len(names))]
		r := harness.Request{
			Method: methods[random.IntN(len(methods))], Path: paths[random.IntN(len(paths))],
			Header: headers[random.IntN(len(headers))], Bearer: credentials[name],
		}
		verdicts[agreesWithExplain(t, s, r, name).Code]++
	}
	if len(verdicts) < 10 || verdicts[""] < 10 {
		t.Errorf("the requests cover too little: %v", verdicts)
	}
}

func TestExplainNamesEachCause(t *testing.T) {
	t.Parallel()
	s, credentials := explainedServer(t)
	for _, c := range []struct{ credential, line, code, says string }{
		{"none", "GET /", "missing_credential", `"header Authorization"`},
		{"none", "GET /api%2Forders", "ambiguous_request", `"/api/orders"`},
		{"none", "post /teams/red", "ambiguous_request", `"post" into "POST"`},
		{"none", "GET /closed", "forbidden", "has deny"},
		{"huge", "GET /", "too_large", "17000 bytes"},
		{"unknown key", "GET /", "invalid_credential", "matches no API key"},
		{"old key", "GET /", "key_expired", "2020-01-01"},
		{"key", "GET /api/orders", "jwt_required", "a key of pipeline"},
		{"key", "GET /events", "credential_not_accepted", `the source is pipeline, and the route allows ["web"]`},
		{"key", "GET /inner", "", "goes on to another gateway"},
		{"jwt", "GET /inner", "", "goes on to another gateway"},
		{"jwt", "POST /teams/blue", "forbidden", `one of ["blue"] (it is "[\"red\"]")`},
		{"jwt", "GET /teams/red", "forbidden", `no route covers "GET"`},
		{"expired", "GET /", "token_expired", "expired 3h ago"},
		{"early", "GET /", "token_not_yet_valid", "valid in 3h"},
		{"audience", "GET /", "wrong_audience", `"billing", expected one of ["analytics"]`},
		{"issuer", "GET /", "invalid_credential", `the issuer is "https://other.test"`},
		{"forged", "GET /", "invalid_credential", "RS256 signature matches no key of jwt default"},
		{"down", "GET /", "unavailable", "404"},
		{"replaced", "GET /events", "token_revoked", "replaced by a renewal"},
		{"access", "GET /events", "binding_mismatch", "another device"},
	} {
		method, path, _ := strings.Cut(c.line, " ")
		report := agreesWithExplain(t, s, harness.Request{Method: method, Path: path, Bearer: credentials[c.credential]}, c.credential)
		if report.Code != c.code || !strings.Contains(report.Text(), c.says) {
			t.Errorf("with %s, want %s and %s in:\n%s", c.credential, c.code, c.says, report.Text())
		}
	}
}

func TestExplainEscapesATokensText(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	s.Configure(harness.Gateway(harness.JWTBlock(t, "") + "route /staff {\nrequire role staff\n}"))
	const hostile = "\x1b[2J\u009b\u202e\x7f\nAllowed."
	for _, claim := range []string{"iss", "aud", "sub", "roles", "scope"} {
		r := harness.Request{Method: "GET", Path: "/staff", Bearer: harness.Token(t, testkit.Claims{claim: hostile})}
		for _, flags := range [][]string{nil, {"--json"}} {
			output, _ := explainText(t, s, r, flags...)
			if strings.ContainsAny(output, "\x1b\u009b\u202e\x7f") || strings.Contains(output, "\nAllowed.") || !strings.Contains(output, `\x1b[2J`) {
				t.Errorf("%s is not shown escaped: %q", claim, output)
			}
		}
	}
	// Not all text is quoted where it arises.
	if output, _ := explainText(t, s, harness.Request{Method: "GET", Path: "/"}, "--header", "Host: a\u009b"); !strings.Contains(output, `a\u009b`) {
		t.Errorf("the host is not shown escaped: %q", output)
	}
}

func TestExplainReadsTheServersStateAndChangesNothing(t *testing.T) {
	t.Parallel()
	s := harness.StartServer(t, harness.Gateway(harness.JWTBlock(t, "")+harness.WebApp("bind ip")+"store file state.db\nroute /once {\nrate_limit 1/1h\n}"))
	access, jwt, revoked := s.Granted(t, harness.Upgrading()).Access, harness.Token(t, nil), harness.Token(t, nil)
	revoke := s.Command(t.Context(), "authgate", "revoke", "--stdin")
	revoke.Stdin = strings.NewReader(revoked)
	harness.Must(t, revoke.Run())
	snapshot := func() string {
		stored, err := os.ReadFile(s.Path("state.db"))
		harness.Must(t, err)
		return fmt.Sprint(slices.DeleteFunc(s.Files(), func(name string) bool { return strings.HasPrefix(name, "home/data/caddy/") }), string(stored))
	}
	before := snapshot()
	want := func(path, bearer, code, unchecked string, flags ...string) {
		t.Helper()
		report := explainJSON(t, s, harness.Request{Method: "GET", Path: path, Bearer: bearer}, flags...)
		if said := strings.Join(report.Unchecked, "\n"); report.Code != code || !strings.Contains(said, unchecked) || unchecked == "" && said != "" {
			t.Errorf("want %q, and %q unchecked:\n%s", code, unchecked, report.Text())
		}
	}
	want("/events", access, "", "", "--client-ip", "127.0.0.1")
	want("/events", access, "binding_mismatch", "", "--client-ip", "203.0.113.7")
	want("/events", access, "", "binding")
	want("/", revoked, "token_revoked", "")
	want("/once", jwt, "", "rate_limit")
	s.Get(t, "/once", jwt).Passed(t)
	if snapshot() != before {
		t.Error("explain has changed the server's files")
	}

	s.Stop()
	want("/", revoked, "", "no server answers")
	want("/events", access, "", "binding", "--client-ip", "203.0.113.7")
	s.Configure("{\nadmin off\n}\n" + harness.Gateway(harness.JWTBlock(t, "")+harness.WebApp("")+"store file elsewhere.db"))
	want("/", jwt, "", "admin off")
	want("/events", access, "invalid_credential", "no signing key")
}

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
	s := harness.StartServer(t, harness.Site("", "authgate {\nreport_only\n"+harness.JWTBlock(t, "")+
		"}\nhandle /inner {\nauthgate {\napi_key pipeline "+hash+"\n}\n}\nreverse_proxy {$UPSTREAM}"))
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
