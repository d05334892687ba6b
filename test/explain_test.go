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
)

// explainText runs the command, which must give a verdict and not repeat the credential.
func (s *server) explainText(t *testing.T, r request, flags ...string) (output string, allowed bool) {
	t.Helper()
	args := append([]string{"authgate", "explain", r.method, s.url(r.path)}, flags...)
	for name, values := range r.header {
		args = append(args, "--header", name+": "+values[0])
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	var stderr bytes.Buffer
	cmd := s.command(ctx, args...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(r.bearer), &stderr
	stdout, err := cmd.Output()
	if stderr.Len() > 0 || len(stdout) == 0 {
		t.Fatalf("explain %s %s: %v\n%s", r.method, r.path, err, &stderr)
	}
	if r.bearer != "" && strings.Contains(string(stdout), r.bearer[len(r.bearer)-shortestSecret:]) {
		t.Errorf("explain %s %s shows the credential", r.method, r.path)
	}
	return string(stdout), err == nil
}

func (s *server) explainJSON(t *testing.T, r request, flags ...string) (report explain.Report) {
	t.Helper()
	output, allowed := s.explainText(t, r, append(flags, "--json")...)
	must(t, json.Unmarshal([]byte(output), &report))
	if allowed != report.Allowed || report.Code != "" && (report.Cause == "" || report.Fix == "") {
		t.Errorf("exit 0 is %v, or the cause or the fix is missing: %s", allowed, output)
	}
	return report
}

// explainedServer has a gateway that can give every refusal, a second one behind
// it under /inner, and the credentials to try by name.
func explainedServer(t *testing.T) (*server, map[string]string) {
	t.Helper()
	key, hash := newAPIKey(t)
	oldKey, oldHash := newAPIKey(t)
	stranger, _ := newAPIKey(t)
	down := newKeyServer(t, http.NotFound)
	s := startServer(t, site("", fmt.Sprintf(`uri strip_prefix /v1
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
		reverse_proxy {$UPSTREAM}`, jwtBlock(t, ""), down.url, hash, oldHash, webApp("bind ip device"))))
	device := func(r request) request { return r.with("X-Device-Id", "phone") }
	replaced := s.granted(t, device(upgrading()))
	return s, map[string]string{
		"none": "", "key": key, "old key": oldKey, "unknown key": stranger, "huge": strings.Repeat("x", 17000),
		"jwt":      token(t, testkit.Claims{"teams": []string{"red"}}),
		"expired":  token(t, testkit.Claims{"exp": in(-3*time.Hour - time.Minute)}),
		"early":    token(t, testkit.Claims{"nbf": in(3*time.Hour + 59*time.Minute)}),
		"audience": token(t, testkit.Claims{"aud": "billing"}),
		"issuer":   token(t, testkit.Claims{"iss": "https://other.test"}),
		"forged":   tokenOf(t, testkit.NamedKey(t, "RS256", "forger"), nil),
		"down":     token(t, testkit.Claims{"iss": "down"}),
		"access":   s.granted(t, device(replaced.renewing())).Access,
		"replaced": replaced.Access,
	}
}

func (s *server) agreesWithExplain(t *testing.T, r request, credential string) explain.Report {
	t.Helper()
	report, got := s.explainJSON(t, r, "--client-ip", "127.0.0.1"), s.do(t, r)
	var body struct{ Error string }
	_ = json.Unmarshal([]byte(got.body), &body) // only a refusal has one
	agrees := got.status == report.Status && body.Error == report.Code
	if report.Allowed || report.Reported {
		agrees = got.status/100 == 2
	}
	if !agrees {
		t.Errorf("with %s and %v, %s, but explain says:\n%s", credential, r.header, got, report.Text())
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
		r := request{
			method: methods[random.IntN(len(methods))], path: paths[random.IntN(len(paths))],
			header: headers[random.IntN(len(headers))], bearer: credentials[name],
		}
		verdicts[s.agreesWithExplain(t, r, name).Code]++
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
		report := s.agreesWithExplain(t, request{method: method, path: path, bearer: credentials[c.credential]}, c.credential)
		if report.Code != c.code || !strings.Contains(report.Text(), c.says) {
			t.Errorf("with %s, want %s and %s in:\n%s", c.credential, c.code, c.says, report.Text())
		}
	}
}

func TestExplainEscapesATokensText(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	s.configure(gateway(jwtBlock(t, "") + "route /staff {\nrequire role staff\n}"))
	const hostile = "\x1b[2J\u009b\u202e\x7f\nAllowed."
	for _, claim := range []string{"iss", "aud", "sub", "roles", "scope"} {
		r := request{method: "GET", path: "/staff", bearer: token(t, testkit.Claims{claim: hostile})}
		for _, flags := range [][]string{nil, {"--json"}} {
			output, _ := s.explainText(t, r, flags...)
			if strings.ContainsAny(output, "\x1b\u009b\u202e\x7f") || strings.Contains(output, "\nAllowed.") || !strings.Contains(output, `\x1b[2J`) {
				t.Errorf("%s is not shown escaped: %q", claim, output)
			}
		}
	}
	// Not all text is quoted where it arises.
	if output, _ := s.explainText(t, request{method: "GET", path: "/"}, "--header", "Host: a\u009b"); !strings.Contains(output, `a\u009b`) {
		t.Errorf("the host is not shown escaped: %q", output)
	}
}

func TestExplainReadsTheServersStateAndChangesNothing(t *testing.T) {
	t.Parallel()
	s := startServer(t, gateway(jwtBlock(t, "")+webApp("bind ip")+"store file state.db\nroute /once {\nrate_limit 1/1h\n}"))
	access, jwt, revoked := s.granted(t, upgrading()).Access, token(t, nil), token(t, nil)
	revoke := s.command(t.Context(), "authgate", "revoke", "--stdin")
	revoke.Stdin = strings.NewReader(revoked)
	must(t, revoke.Run())
	snapshot := func() string {
		stored, err := os.ReadFile(s.path("state.db"))
		must(t, err)
		return fmt.Sprint(slices.DeleteFunc(s.files(), func(name string) bool { return strings.HasPrefix(name, "home/data/caddy/") }), string(stored))
	}
	before := snapshot()
	want := func(path, bearer, code, unchecked string, flags ...string) {
		t.Helper()
		report := s.explainJSON(t, request{method: "GET", path: path, bearer: bearer}, flags...)
		if said := strings.Join(report.Unchecked, "\n"); report.Code != code || !strings.Contains(said, unchecked) || unchecked == "" && said != "" {
			t.Errorf("want %q, and %q unchecked:\n%s", code, unchecked, report.Text())
		}
	}
	want("/events", access, "", "", "--client-ip", "127.0.0.1")
	want("/events", access, "binding_mismatch", "", "--client-ip", "203.0.113.7")
	want("/events", access, "", "binding")
	want("/", revoked, "token_revoked", "")
	want("/once", jwt, "", "rate_limit")
	s.get(t, "/once", jwt).passed(t)
	if snapshot() != before {
		t.Error("explain has changed the server's files")
	}

	s.stop()
	want("/", revoked, "", "no server answers")
	want("/events", access, "", "binding", "--client-ip", "203.0.113.7")
	s.configure("{\nadmin off\n}\n" + gateway(jwtBlock(t, "")+webApp("")+"store file elsewhere.db"))
	want("/", jwt, "", "admin off")
	want("/events", access, "invalid_credential", "no signing key")
}
