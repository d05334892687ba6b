package test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

func TestCredentialSources(t *testing.T) {
	t.Parallel()
	overEachProtocol(t, testCredentialSources)
}

func testCredentialSources(t *testing.T, p protocol) {
	key, hash := newAPIKey(t)
	options := jwtBlock(t, "") + "api_key pipeline " + hash + "\nfrom header X-API-Key\nfrom query token\nfrom cookie session\nroute /open public\n"
	const filter = "log {\nformat filter {\nrequest>headers>X-Api-Key delete\nrequest>uri query {\ndelete token\n}\n}\n}\n"
	s := p.startServer(t, strings.Replace(globalOptions, "debug\n", "debug\n"+filter, 1)+gateway(options)+
		site("listed.test", guarded(options+"cors https://app.test"))+site("any.test", guarded(options+"cors *")))
	valid := token(t, nil)
	s.logs.forbid(valid, key)
	cookie := "session=" + valid

	t.Run("each is read, and replaces the default", func(t *testing.T) {
		s.raw(t, "GET /\nx-api-key: "+key, "").passedAs(t, keyHolder("pipeline"))
		s.raw(t, "GET /\nX-API-Key: bearer "+valid, "").passedAs(t, alice)
		s.raw(t, "GET /?token="+valid, "").passedAs(t, alice)
		s.raw(t, "GET /\nCookie: a=b; "+cookie, "").passedAs(t, alice)
		s.get(t, "/", token(t, nil)).refused(t, 401, "missing_credential")
		s.raw(t, "GET /?token="+valid+"&token=other", "").refused(t, 400, "ambiguous_request")
	})
	t.Run("only the accepted credential goes on", func(t *testing.T) {
		const rest = "?a=1&token=unchecked&b=%2F\nX-API-Key: "
		got := s.raw(t, "GET /"+rest+key+"\nCookie: a=b; "+cookie+"; session=unchecked", "")
		got.passedAs(t, alice)
		wantHeader(t, got.seen.header, "X-Api-Key")
		wantHeader(t, got.seen.header, "Cookie", "a=b; "+cookie)
		if got.seen.target != "/?a=1&b=%2F" {
			t.Errorf("the upstream got %s", got.seen.target)
		}
		if seen := s.raw(t, "GET /?token="+key, "").passed(t); seen.target != "/" {
			t.Errorf("the upstream got %s", seen.target)
		}
		open := s.raw(t, "GET /open"+rest+"unchecked", "").passed(t)
		wantHeader(t, open.header, "X-Api-Key", "unchecked")
	})
	t.Run("the answer to a credential in the query is private", func(t *testing.T) {
		s.upstream.handle("/cacheable", func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusEarlyHints) // a proxy starts its headers afresh after this
			w.Header().Set("Cache-Control", "public, max-age=600")
		})
		wantHeader(t, s.get(t, "/cacheable?token="+key, "").header, "Cache-Control", "private, max-age=600")
		wantHeader(t, s.do(t, request{path: "/cacheable"}.with("X-API-Key", key)).header, "Cache-Control", "public, max-age=600")
	})
	t.Run("a cookie from another origin", func(t *testing.T) {
		const foreign = "\nOrigin: https://app.test\nCookie: "
		// Caddy offers no WebSockets over HTTP/2.
		webSocket := map[protocol][]string{
			overHTTP1: {"GET /\nConnection: Upgrade\nUpgrade: websocket"},
			overHTTP3: {"CONNECT /\n:protocol: websocket"},
		}
		for _, head := range append(webSocket[p], "POST /", "DELETE /\nSec-Fetch-Site: same-site") {
			s.raw(t, head+foreign+cookie, "").refused(t, 403, "forbidden")
			s.at("any.test").raw(t, head+foreign+cookie, "").refused(t, 403, "forbidden")
			s.at("listed.test").raw(t, head+foreign+cookie, "").passedAs(t, alice)
		}
		s.raw(t, "GET /"+foreign+cookie, "").passedAs(t, alice)
		s.raw(t, "POST /\nCookie: "+cookie, "").passedAs(t, alice)
		s.raw(t, "POST /\nOrigin: "+s.url("")+"\nCookie: "+cookie, "").passedAs(t, alice)
		s.raw(t, "POST /\nOrigin: https://app.test\nX-API-Key: "+valid, "").passedAs(t, alice)
	})
}

func TestCORS(t *testing.T) {
	t.Parallel()
	overEachProtocol(t, testCORS)
}

func testCORS(t *testing.T, p protocol) {
	s := p.newServer(t)
	s.write("project/moose.config.toml", mooseJWT(t))
	s.start(gateway(jwtBlock(t, "")) + site("listed.test", guarded(jwtBlock(t, "")+"cors https://app.test")) +
		site("upstream.test", guarded(jwtBlock(t, "")+"cors upstream")) + site("moose.test", guarded("moose project")) +
		site("backup.test", "authgate {\n"+jwtBlock(t, "")+"cors upstream\n}\nerror 502\nhandle_errors {\nreverse_proxy {$UPSTREAM}\n}") +
		site("down.test", "authgate {\n"+jwtBlock(t, "")+"cors https://app.test\n}\nreverse_proxy "+loopback(testkit.Port(t))))
	const allowOrigin, preflight = "Access-Control-Allow-Origin", "OPTIONS /\nAccess-Control-Request-Method: PUT\nOrigin: "
	s.upstream.handle("/own", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set(allowOrigin, "https://other.test") })
	call := func(name, origin string) reply {
		return s.at(name).do(t, request{path: "/own", bearer: token(t, nil), header: http.Header{"Origin": {origin}}})
	}

	s.raw(t, preflight+"https://app.test", "").refused(t, 401, "missing_credential")

	for name, want := range map[string]string{"listed.test": "https://app.test", "moose.test": "*"} {
		got := s.at(name).raw(t, preflight+"https://app.test", "")
		if got.status != http.StatusNoContent || got.seen != nil {
			t.Errorf("%s, want 204 from the gateway", got)
		}
		wantHeader(t, got.header, allowOrigin, want)
		wantHeader(t, call(name, "https://app.test").header, allowOrigin, want)
	}
	s.at("listed.test").raw(t, preflight+"https://other.test", "").refused(t, 403, "forbidden")
	wantHeader(t, call("listed.test", "https://other.test").header, allowOrigin)
	wantHeader(t, call("down.test", "https://app.test").header, allowOrigin, "https://app.test")

	delegating := s.at("upstream.test")
	delegating.raw(t, preflight+"https://app.test\nX-Authgate-User: admin", "").passedAs(t, nil)
	delegating.raw(t, "OPTIONS /", "").refused(t, 401, "missing_credential")
	delegating.raw(t, preflight+"https://app.test\nContent-Length: 2", "{}").refused(t, 401, "missing_credential")
	streamed := request{method: http.MethodOptions, path: "/", body: "{}", streamed: true}.
		with("Origin", "https://app.test").with("Access-Control-Request-Method", "PUT")
	delegating.do(t, streamed).refused(t, 401, "missing_credential")
	if got := delegating.do(t, streamed.as(token(t, nil))); got.body != "{}" {
		t.Errorf("%s, want the whole body of a request that is no preflight", got)
	}
	overriding := strings.Replace(preflight, "/", "/p?_method=DELETE&a=1", 1) + "https://app.test"
	for _, name := range []string{"upstream.test", "backup.test"} {
		if seen := s.at(name).raw(t, overriding, "").passed(t); seen.target != "/p?a=1" {
			t.Errorf("%s: the upstream got %s", name, seen.target)
		}
	}
	if got := s.at("listed.test").raw(t, overriding, ""); got.status != http.StatusNoContent {
		t.Errorf("%s, want 204", got)
	}
	wantHeader(t, call("upstream.test", "https://app.test").header, allowOrigin, "https://other.test")
}

var warnedFilter = regexp.MustCompile("`format filter \\{ (.*?) \\}`")

func TestLogFiltersHideCredentials(t *testing.T) {
	t.Parallel()
	key, hash := newAPIKey(t)
	example := onTestPorts(caddyfilesOf(t, "browsers.md")["Keep credentials out of the logs"][0])
	// serve sends the key in each source, with the upstream up and down, and returns the logs.
	serve := func(caddyfile string) string {
		s := newServer(t)
		s.env = append(s.env, "PIPELINE_KEY_HASH="+hash)
		s.upstream.handle("/broken", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
		s.start(caddyfile)
		for path, status := range map[string]int{"/fine": 200, "/broken": 502, "/a/../b": 400} {
			for _, head := range []string{path + "?by=query&access_token=" + key, path + "?by=header\nx-api-key: " + key} {
				if got := s.raw(t, "GET "+head, ""); got.status != status {
					t.Errorf("%s, want %d", got, status)
				}
			}
		}
		s.stop()
		for _, source := range []string{"by=query", "by=header"} {
			s.logs.await(t, "http.log.access", source)
			s.logs.await(t, "http.log.error", source)
		}
		return s.logs.String()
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
