package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

// Other tests rely on each of these steps really happening.
func TestHarnessDrivesCaddy(t *testing.T) {
	t.Parallel()
	version := func(name string) string {
		return site("", "reverse_proxy {$UPSTREAM}") + site("version.test", "respond "+name)
	}
	s := newServer(t)
	serves := func(want string) {
		t.Helper()
		if got := s.at("version.test").get(t, "/", ""); got.body != want || got.seen != nil {
			t.Fatalf("%s, want %q from Caddy itself", got, want)
		}
	}
	if err := s.tryStart(site("", "no_such_directive")); err == nil || !strings.Contains(err.Error(), "no_such_directive") {
		t.Fatalf("a bad start gave %v", err)
	}
	s.start(version("one"))
	serves("one")
	if seen := s.raw(t, "GET /a/../b", "").passed(t); seen.target != "/a/../b" {
		t.Errorf("a raw request arrived as %s", seen.target)
	}
	for _, got := range s.overHTTP2(t).together(t, 3, request{method: http.MethodPost, path: "/", body: "hello"}) {
		if got.body != "hello" || got.proto != "HTTP/2.0" {
			t.Errorf("%s over %s", got, got.proto)
		}
	}
	s.logs.await(t, "http.log.access", "/a/../b")
	s.reload(version("two"))
	serves("two")
	s.kill()
	if got, err := s.try(request{path: "/"}); err == nil {
		t.Fatalf("after a kill, %s", got)
	}
	s.restart()
	serves("two")
	s.stop()
}

func TestHarnessSpeaksEachProtocol(t *testing.T) {
	t.Parallel()
	overEachProtocol(t, func(t *testing.T, p protocol) {
		s := p.startServer(t, site("", "reverse_proxy {$UPSTREAM}"))
		for _, target := range []string{"/a/../b", "//a", `/a\b%2f?c=%`} {
			if got := s.raw(t, "GET "+target, ""); got.proto != string(p) || got.passed(t).target != strings.Replace(target, `\b%2f`, "%5Cb/", 1) {
				t.Errorf("%s over %s, and arrived as %s", got, got.proto, got.seen.target)
			}
		}
		got := s.do(t, request{method: http.MethodPost, path: "/", body: "hello", streamed: true})
		if wantHeader(t, got.passed(t).header, "Content-Length"); got.body != "hello" || got.proto != string(p) {
			t.Errorf("%s over %s", got, got.proto)
		}
	})
}

func TestHarnessFindsFaultsInLogs(t *testing.T) {
	t.Parallel()
	key, _ := newAPIKey(t)
	for line, want := range map[string]int{
		"all is well":                     0,
		"key " + key[:32]:                 1,
		"panic: index out of range":       1,
		"http: panic serving 127.0.0.1:1": 1,
	} {
		l := &logs{secrets: map[string]bool{}}
		l.forbid("Bearer " + key)
		_, err := fmt.Fprintln(l, line)
		must(t, err)
		if got := l.faults(); len(got) != want {
			t.Errorf("%q has the faults %q, want %d", line, got, want)
		}
	}
}
