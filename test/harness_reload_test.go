package test

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// replaceListeners runs a reload, and waits for the old listeners to close.
// Caddy answers before they have, and drops a request that one of them takes.
func (s *server) replaceListeners(reload func() error) error {
	s.t.Helper()
	defer s.http.CloseIdleConnections()
	old := s.listeners()
	if len(old) == 0 {
		s.t.Fatal("the goroutine dump shows no listener")
	}
	if err := reload(); err != nil {
		return err
	}
	eventually(s.t, "the old listeners to close", func() bool {
		return !slices.ContainsFunc(s.listeners(), func(id string) bool { return slices.Contains(old, id) })
	})
	return nil
}

// listeners names the goroutines that accept connections.
func (s *server) listeners() (ids []string) {
	s.t.Helper()
	dump, _, err := s.adminListener(s.t).tryThroughReloads(request{path: "/debug/pprof/goroutine?debug=2"}.with("Connection", "close"))
	must(s.t, err)
	for stack := range strings.SplitSeq(dump.body, "\n\n") {
		if strings.Contains(stack, "\nnet/http.(*Server).Serve(") {
			ids = append(ids, strings.Fields(stack)[1])
		}
	}
	return ids
}

// tryLoad is tryReload without the cost of a process.
func (s *server) tryLoad(t *testing.T, caddyfile string) error {
	t.Helper()
	r := request{method: http.MethodPost, path: "/load", body: globalOptions + caddyfile}
	return s.replaceListeners(func() error {
		got, _, err := s.adminListener(t).tryThroughReloads(r.with("Content-Type", "text/caddyfile").with("Connection", "close"))
		must(t, err)
		// Caddy sends its warnings about the Caddyfile first, and with them a 200.
		if strings.Contains(got.body, `{"error":`) || got.status != http.StatusOK {
			return fmt.Errorf("%d %s", got.status, got.body)
		}
		return nil
	})
}

// tryThroughReloads is try for a server that is being reloaded. Caddy then
// closes its sockets, with any request that it has not begun to handle. That
// one is sent again, unless the upstream shows that it was handled after all.
func (c client) tryThroughReloads(r request) (got reply, resent int, err error) {
	for ; ; resent++ {
		out, err := c.build(r, strings.NewReader(r.body))
		if err != nil {
			return reply{}, resent, err
		}
		id := out.Header.Get(requestID)
		response, err := c.http.Do(out)
		if err == nil {
			got, err = c.read(out.Method+" "+r.path, id, response)
			c.upstream.seen.Delete(id) // or a long run would fill the memory
			return got, resent, errors.Join(err, response.Body.Close())
		}
		if resent == 5 || os.IsTimeout(err) || c.upstream.saw(id) != nil {
			return reply{}, resent, err
		}
		c.http.CloseIdleConnections()
	}
}

func numberAfter(t *testing.T, label, text string) int {
	t.Helper()
	found := regexp.MustCompile(regexp.QuoteMeta(label) + `\s*(\d+)`).FindStringSubmatch(text)
	if found == nil {
		t.Fatalf("no number after %q in %.300q", label, text)
	}
	n, err := strconv.Atoi(found[1])
	must(t, err)
	return n
}

func raceDetectorIsOn() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}
