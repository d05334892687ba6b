package test

import (
	"io"
	"net/http"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/authgate/authgate/test/harness"
)

// refuseWrites lets the running server write to no file, as on a full disk.
func refuseWrites(s *harness.Server) (restore func()) {
	var usual unix.Rlimit
	pid := s.Process.Process.Pid
	harness.Must(s.T, unix.Prlimit(pid, unix.RLIMIT_FSIZE, nil, &usual))
	harness.Must(s.T, unix.Prlimit(pid, unix.RLIMIT_FSIZE, &unix.Rlimit{Max: usual.Max}, nil))
	return func() { harness.Must(s.T, unix.Prlimit(pid, unix.RLIMIT_FSIZE, &usual, nil)) }
}

// wantNoTraceOfSuccess expects a 503 in the place of what succeeding answered.
func wantNoTraceOfSuccess(t *testing.T, c harness.Client, r harness.Request) {
	t.Helper()
	for _, c := range []harness.Client{c, c.OverHTTP2(t)} {
		got := c.Do(t, r)
		if got.Seen == nil {
			t.Errorf("%s before it reached the upstream", got)
		}
		got.Seen = nil
		got.Refused(t, 503, "unavailable")
		for _, name := range []string{"Set-Cookie", "Authorization", "X-User", "Etag"} {
			harness.WantHeader(t, got.Header, name)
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
	s := harness.StartServer(t, loginSites)
	s.Upstream.Handle("/login", succeeding)
	s.Upstream.Handle("/by-header", succeeding)
	restore := refuseWrites(s)
	for _, c := range []harness.Client{s.Client, s.At("encoded.test"), s.At("errors.test")} {
		wantNoTraceOfSuccess(t, c, harness.Post("/login", nil))
		wantNoTraceOfSuccess(t, c, harness.Post("/by-header", nil))
	}
	restore()
	loggedIn(t, s.Client, s.Do(t, harness.Post("/login", nil)))
}

func TestConnectionThatCannotBeStored(t *testing.T) {
	t.Parallel()
	s, asking := startConnect(t)
	s.Upstream.Handle("/sources", succeeding)
	var user harness.ConnectGrant
	s.Do(t, asking("session")).Answered(t, &user)
	connecting := harness.Post("/sources", nil).As(user.Session).With("Accept-Encoding", "gzip")
	restore := refuseWrites(s)
	wantNoTraceOfSuccess(t, s.Client, connecting)
	restore()
	s.Do(t, asking("id")).Refused(t, 404, "not_found")
	s.Do(t, connecting).Passed(t)
	s.Do(t, asking("id")).Answered(t, &user)
}
