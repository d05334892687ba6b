package test

import (
	"io"
	"net/http"
	"testing"

	"golang.org/x/sys/unix"
)

// refuseWrites lets the running server write to no file, as on a full disk.
func (s *server) refuseWrites() (restore func()) {
	var usual unix.Rlimit
	pid := s.process.Process.Pid
	must(s.t, unix.Prlimit(pid, unix.RLIMIT_FSIZE, nil, &usual))
	must(s.t, unix.Prlimit(pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Max: usual.Max}, nil))
	return func() { must(s.t, unix.Prlimit(pid, unix.RLIMIT_FSIZE, &usual, nil)) }
}

// wantNoTraceOfSuccess expects a 503 in the place of what succeeding answered.
func wantNoTraceOfSuccess(t *testing.T, c client, r request) {
	t.Helper()
	for _, c := range []client{c, c.overHTTP2(t)} {
		got := c.do(t, r)
		if got.seen == nil {
			t.Errorf("%s before it reached the upstream", got)
		}
		got.seen = nil
		got.refused(t, 503, "unavailable")
		for _, name := range []string{"Set-Cookie", "Authorization", "X-User", "Etag"} {
			wantHeader(t, got.header, name)
		}
	}
}

func succeeding(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Set-Cookie", "session=old")
	w.Header().Set("X-User", "7")
	w.Header().Set("Etag", `"1"`)
	_, _ = io.WriteString(w, loginSuccess)
}

func TestLoginThatCannotBeStored(t *testing.T) {
	t.Parallel()
	s := startServer(t, loginSites)
	s.upstream.handle("/login", succeeding)
	s.upstream.handle("/by-header", succeeding)
	restore := s.refuseWrites()
	for _, c := range []client{s.client, s.at("encoded.test"), s.at("errors.test")} {
		wantNoTraceOfSuccess(t, c, post("/login", nil))
		wantNoTraceOfSuccess(t, c, post("/by-header", nil))
	}
	restore()
	s.loggedIn(t, s.do(t, post("/login", nil)))
}

func TestConnectionThatCannotBeStored(t *testing.T) {
	t.Parallel()
	s, asking := startConnect(t)
	s.upstream.handle("/sources", succeeding)
	var user connectGrant
	s.do(t, asking("session")).answered(t, &user)
	connecting := post("/sources", nil).as(user.Session).with("Accept-Encoding", "gzip")
	restore := s.refuseWrites()
	wantNoTraceOfSuccess(t, s.client, connecting)
	restore()
	s.do(t, asking("id")).refused(t, 404, "not_found")
	s.do(t, connecting).passed(t)
	s.do(t, asking("id")).answered(t, &user)
}
