package test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

func TestCredentialSources(t *testing.T) {
	t.Parallel()
	harness.OverEachProtocol(t, testCredentialSources)
}

func testCredentialSources(t *testing.T, p harness.Protocol) {
	key, hash := harness.NewAPIKey(t)
	options := harness.JWTBlock(t, "") + "api_key pipeline " + hash + "\nfrom header X-API-Key\nfrom query token\nfrom cookie session\nroute /open public\n"
	const filter = "log {\nformat filter {\nrequest>headers>X-Api-Key delete\nrequest>uri query {\ndelete token\n}\n}\n}\n"
	s := p.StartServer(t, strings.Replace(harness.GlobalOptions, "debug\n", "debug\n"+filter, 1)+harness.Gateway(options)+
		harness.Site("listed.test", harness.Guarded(options+"cors https://app.test"))+harness.Site("any.test", harness.Guarded(options+"cors *")))
	valid := harness.Token(t, nil)
	s.Logs.Forbid(valid, key)
	cookie := "session=" + valid

	t.Run("each is read, and replaces the default", func(t *testing.T) {
		s.Raw(t, "GET /\nx-api-key: "+key, "").PassedAs(t, harness.KeyHolder("pipeline"))
		s.Raw(t, "GET /\nX-API-Key: bearer "+valid, "").PassedAs(t, harness.Alice)
		s.Raw(t, "GET /?token="+valid, "").PassedAs(t, harness.Alice)
		s.Raw(t, "GET /\nCookie: a=b; "+cookie, "").PassedAs(t, harness.Alice)
		s.Get(t, "/", harness.Token(t, nil)).Refused(t, 401, "missing_credential")
		s.Raw(t, "GET /?token="+valid+"&token=other", "").Refused(t, 400, "ambiguous_request")
	})
	t.Run("only the accepted credential goes on", func(t *testing.T) {
		const rest = "?a=1&token=unchecked&b=%2F\nX-API-Key: "
		got := s.Raw(t, "GET /"+rest+key+"\nCookie: a=b; "+cookie+"; session=unchecked", "")
		got.PassedAs(t, harness.Alice)
		harness.WantHeader(t, got.Seen.Header, "X-Api-Key")
		harness.WantHeader(t, got.Seen.Header, "Cookie", "a=b; "+cookie)
		if got.Seen.Target != "/?a=1&b=%2F" {
			t.Errorf("the upstream got %s", got.Seen.Target)
		}
		if seen := s.Raw(t, "GET /?token="+key, "").Passed(t); seen.Target != "/" {
			t.Errorf("the upstream got %s", seen.Target)
		}
		open := s.Raw(t, "GET /open"+rest+"unchecked", "").Passed(t)
		harness.WantHeader(t, open.Header, "X-Api-Key", "unchecked")
	})
	t.Run("the answer to a credential in the query is private", func(t *testing.T) {
		s.Upstream.Handle("/cacheable", func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusEarlyHints) // a proxy starts its headers afresh after this
			w.Header().Set("Cache-Control", "public, max-age=600")
		})
		harness.WantHeader(t, s.Get(t, "/cacheable?token="+key, "").Header, "Cache-Control", "private, max-age=600")
		harness.WantHeader(t, s.Do(t, harness.Request{Path: "/cacheable"}.With("X-API-Key", key)).Header, "Cache-Control", "public, max-age=600")
	})
	t.Run("a cookie from another origin", func(t *testing.T) {
		const foreign = "\nOrigin: https://app.test\nCookie: "
		// Caddy offers no WebSockets over HTTP/2.
		webSocket := map[harness.Protocol][]string{
			harness.HTTP1: {"GET /\nConnection: Upgrade\nUpgrade: websocket"},
			harness.HTTP3: {"CONNECT /\n:protocol: websocket"},
		}
		for _, head := range append(webSocket[p], "POST /", "DELETE /\nSec-Fetch-Site: same-site") {
			s.Raw(t, head+foreign+cookie, "").Refused(t, 403, "forbidden")
			s.At("any.test").Raw(t, head+foreign+cookie, "").Refused(t, 403, "forbidden")
			s.At("listed.test").Raw(t, head+foreign+cookie, "").PassedAs(t, harness.Alice)
		}
		s.Raw(t, "GET /"+foreign+cookie, "").PassedAs(t, harness.Alice)
		s.Raw(t, "POST /\nCookie: "+cookie, "").PassedAs(t, harness.Alice)
		s.Raw(t, "POST /\nOrigin: "+s.URL("")+"\nCookie: "+cookie, "").PassedAs(t, harness.Alice)
		s.Raw(t, "POST /\nOrigin: https://app.test\nX-API-Key: "+valid, "").PassedAs(t, harness.Alice)
	})
}

func TestCORS(t *testing.T) {
	t.Parallel()
	harness.OverEachProtocol(t, testCORS)
}

func testCORS(t *testing.T, p harness.Protocol) {
	s := p.NewServer(t)
	s.Write("project/moose.config.toml", harness.MooseJWT(t))
	s.Start(harness.Gateway(harness.JWTBlock(t, "")) + harness.Site("listed.test", harness.Guarded(harness.JWTBlock(t, "")+"cors https://app.test")) +
		harness.Site("upstream.test", harness.Guarded(harness.JWTBlock(t, "")+"cors upstream")) + harness.Site("moose.test", harness.Guarded("moose project")) +
		harness.Site("backup.test", "authgate {\n"+harness.JWTBlock(t, "")+"cors upstream\n}\nerror 502\nhandle_errors {\nreverse_proxy {$UPSTREAM}\n}") +
		harness.Site("down.test", "authgate {\n"+harness.JWTBlock(t, "")+"cors https://app.test\n}\nreverse_proxy "+harness.Loopback(testkit.Port(t))))
	const allowOrigin, preflight = "Access-Control-Allow-Origin", "OPTIONS /\nAccess-Control-Request-Method: PUT\nOrigin: "
	s.Upstream.Handle("/own", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set(allowOrigin, "https://other.test") })
	call := func(name, origin string) harness.Reply {
		return s.At(name).Do(t, harness.Request{Path: "/own", Bearer: harness.Token(t, nil), Header: http.Header{"Origin": {origin}}})
	}

	s.Raw(t, preflight+"https://app.test", "").Refused(t, 401, "missing_credential")

	for name, want := range map[string]string{"listed.test": "https://app.test", "moose.test": "*"} {
		got := s.At(name).Raw(t, preflight+"https://app.test", "")
		if got.Status != http.StatusNoContent || got.Seen != nil {
			t.Errorf("%s, want 204 from the gateway", got)
		}
		harness.WantHeader(t, got.Header, allowOrigin, want)
		harness.WantHeader(t, call(name, "https://app.test").Header, allowOrigin, want)
	}
	s.At("listed.test").Raw(t, preflight+"https://other.test", "").Refused(t, 403, "forbidden")
	harness.WantHeader(t, call("listed.test", "https://other.test").Header, allowOrigin)
	harness.WantHeader(t, call("down.test", "https://app.test").Header, allowOrigin, "https://app.test")

	delegating := s.At("upstream.test")
	delegating.Raw(t, preflight+"https://app.test\nX-Authgate-User: admin", "").PassedAs(t, nil)
	delegating.Raw(t, "OPTIONS /", "").Refused(t, 401, "missing_credential")
	delegating.Raw(t, preflight+"https://app.test\nContent-Length: 2", "{}").Refused(t, 401, "missing_credential")
	streamed := harness.Request{Method: http.MethodOptions, Path: "/", Body: "{}", Streamed: true}.
		With("Origin", "https://app.test").With("Access-Control-Request-Method", "PUT")
	delegating.Do(t, streamed).Refused(t, 401, "missing_credential")
	if got := delegating.Do(t, streamed.As(harness.Token(t, nil))); got.Body != "{}" {
		t.Errorf("%s, want the whole body of a request that is no preflight", got)
	}
	overriding := strings.Replace(preflight, "/", "/p?_method=DELETE&a=1", 1) + "https://app.test"
	for _, name := range []string{"upstream.test", "backup.test"} {
		if seen := s.At(name).Raw(t, overriding, "").Passed(t); seen.Target != "/p?a=1" {
			t.Errorf("%s: the upstream got %s", name, seen.Target)
		}
	}
	if got := s.At("listed.test").Raw(t, overriding, ""); got.Status != http.StatusNoContent {
		t.Errorf("%s, want 204", got)
	}
	harness.WantHeader(t, call("upstream.test", "https://app.test").Header, allowOrigin, "https://other.test")
}

var warnedFilter = regexp.MustCompile("`format filter \\{ (.*?) \\}`")

func TestLogFiltersHideCredentials(t *testing.T) {
	t.Parallel()
	key, hash := harness.NewAPIKey(t)
	example := harness.OnTestPorts(harness.CaddyfilesOf(t, "browsers.md")["Keep credentials out of the logs"][0])
	// serve sends the key in each source, with the upstream up and down, and returns the logs.
	serve := func(caddyfile string) string {
		s := harness.NewServer(t)
		s.Env = append(s.Env, "PIPELINE_KEY_HASH="+hash)
		s.Upstream.Handle("/broken", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
		s.Start(caddyfile)
		for path, status := range map[string]int{"/fine": 200, "/broken": 502, "/a/../b": 400} {
			for _, head := range []string{path + "?by=query&access_token=" + key, path + "?by=header\nx-api-key: " + key} {
				if got := s.Raw(t, "GET "+head, ""); got.Status != status {
					t.Errorf("%s, want %d", got, status)
				}
			}
		}
		s.Stop()
		for _, source := range []string{"by=query", "by=header"} {
			s.Logs.Await(t, "http.log.access", source)
			s.Logs.Await(t, "http.log.error", source)
		}
		return s.Logs.String()
	}
	withFormat := func(format string) string {
		return regexp.MustCompile(`(?s)format filter \{.*?\n\t\t\}`).ReplaceAllLiteralString(example, format)
	}

	unfiltered := serve(withFormat("format json"))
	if !strings.Contains(unfiltered, key) {
		t.Fatal("the key is not logged even without a filter, so the warnings are wrong")
	}
	var warned string
	for _, match := range warnedFilter.FindAllStringSubmatch(unfiltered, -1) {
		warned += strings.NewReplacer("{ ", "{\n", " }", "\n}").Replace(match[1]) + "\n"
	}
	for origin, caddyfile := range map[string]string{"manual": example, "warnings": withFormat("format filter {\n" + warned + "}")} {
		if strings.Contains(serve(caddyfile), key[:32]) {
			t.Errorf("the filters from the %s leave the key in the log", origin)
		}
	}
}

func TestASourceThatCaddyDropsIsWarnedOf(t *testing.T) {
	t.Parallel()
	// Each name has the option that the warning asks for, or none if it works.
	options := map[string]string{
		"X-Plain": "", "x_exact": "", "Wild_Key": "", "X.Dotted": "",
		"X_Lost": "expected_underscore_headers", "X.Gone": "expected_dot_headers", "Wild_A.b": "expected_underscore_headers",
	}
	key, hash := harness.NewAPIKey(t)
	lines := "api_key pipeline " + hash
	for name := range options {
		lines += "\nfrom header " + name
	}
	globals := strings.Replace(harness.GlobalOptions, "servers {", "servers {\nexpected_underscore_headers X_Exact Wild_*\nexpected_dot_headers X.Dotted", 1)
	s := harness.StartServer(t, globals+harness.Gateway(lines))

	for name, option := range options {
		answer := s.Raw(t, "GET /\n"+name+": "+key, "")
		if option != "" {
			answer.Refused(t, 401, "missing_credential")
			s.Logs.Await(t, "from header "+name+": Caddy drops", option+" "+name)
			continue
		}
		answer.Passed(t)
		if strings.Contains(s.Logs.String(), "from header "+name+": Caddy drops") {
			t.Errorf("%s works, and is warned of", name)
		}
	}
}
