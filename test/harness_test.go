package test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/test/harness"
)

// Other tests rely on each of these steps really happening.
func TestHarnessDrivesCaddy(t *testing.T) {
	t.Parallel()
	version := func(name string) string {
		return harness.Site("", "reverse_proxy {$UPSTREAM}") + harness.Site("version.test", "respond "+name)
	}
	s := harness.NewServer(t)
	serves := func(want string) {
		t.Helper()
		if got := s.At("version.test").Get(t, "/", ""); got.Body != want || got.Seen != nil {
			t.Fatalf("%s, want %q from Caddy itself", got, want)
		}
	}
	if err := s.TryStart(harness.Site("", "no_such_directive")); err == nil || !strings.Contains(err.Error(), "no_such_directive") {
		t.Fatalf("a bad start gave %v", err)
	}
	s.Start(version("one"))
	serves("one")
	if seen := s.Raw(t, "GET /a/../b", "").Passed(t); seen.Target != "/a/../b" {
		t.Errorf("a raw request arrived as %s", seen.Target)
	}
	for _, got := range s.OverHTTP2(t).Together(t, 3, harness.Request{Method: http.MethodPost, Path: "/", Body: "hello"}) {
		if got.Body != "hello" || got.Proto != "HTTP/2.0" {
			t.Errorf("%s over %s", got, got.Proto)
		}
	}
	s.Logs.Await(t, "http.log.access", "/a/../b")
	s.Reload(version("two"))
	serves("two")
	s.Kill()
	if got, err := s.Try(harness.Request{Path: "/"}); err == nil {
		t.Fatalf("after a kill, %s", got)
	}
	s.Restart()
	serves("two")
	s.Stop()
}

func TestHarnessSpeaksEachProtocol(t *testing.T) {
	t.Parallel()
	harness.OverEachProtocol(t, func(t *testing.T, p harness.Protocol) {
		s := p.StartServer(t, harness.Site("", "reverse_proxy {$UPSTREAM}"))
		for _, target := range []string{"/a/../b", "//a", `/a\b%2f?c=%`} {
			if got := s.Raw(t, "GET "+target, ""); got.Proto != string(p) || got.Passed(t).Target != strings.Replace(target, `\b%2f`, "%5Cb/", 1) {
				t.Errorf("%s over %s, and arrived as %s", got, got.Proto, got.Seen.Target)
			}
		}
		got := s.Do(t, harness.Request{Method: http.MethodPost, Path: "/", Body: "hello", Streamed: true})
		if harness.WantHeader(t, got.Passed(t).Header, "Content-Length"); got.Body != "hello" || got.Proto != string(p) {
			t.Errorf("%s over %s", got, got.Proto)
		}
	})
}
