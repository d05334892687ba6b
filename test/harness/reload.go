package harness

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
)

// ReplaceListeners runs a reload, and waits for the old listeners to close.
// Caddy answers before they have, and drops a request that one of them takes.
func (s *Server) ReplaceListeners(reload func() error) error {
	s.T.Helper()
	defer s.HTTP.CloseIdleConnections()
	old := s.listeners()
	if len(old) == 0 {
		s.T.Fatal("the goroutine dump shows no listener")
	}
	if err := reload(); err != nil {
		return err
	}
	Eventually(s.T, "the old listeners to close", func() bool {
		return !slices.ContainsFunc(s.listeners(), func(id string) bool { return slices.Contains(old, id) })
	})
	return nil
}

// listeners names the goroutines that accept connections.
func (s *Server) listeners() (ids []string) {
	s.T.Helper()
	dump, _, err := s.AdminListener(s.T).TryThroughReloads(Request{Path: "/debug/pprof/goroutine?debug=2"}.With("Connection", "close"))
	Must(s.T, err)
	for stack := range strings.SplitSeq(dump.Body, "\n\n") {
		if strings.Contains(stack, "\nnet/http.(*Server).Serve(") {
			ids = append(ids, strings.Fields(stack)[1])
		}
	}
	return ids
}

// TryLoad is TryReload without the cost of a process.
func (s *Server) TryLoad(t *testing.T, caddyfile string) error {
	t.Helper()
	r := Request{Method: http.MethodPost, Path: "/load", Body: GlobalOptions + caddyfile}
	return s.ReplaceListeners(func() error {
		got, _, err := s.AdminListener(t).TryThroughReloads(r.With("Content-Type", "text/caddyfile").With("Connection", "close"))
		Must(t, err)
		// Caddy sends its warnings about the Caddyfile first, and with them a 200.
		if strings.Contains(got.Body, `{"error":`) || got.Status != http.StatusOK {
			return fmt.Errorf("%d %s", got.Status, got.Body)
		}
		return nil
	})
}

// TryThroughReloads is Try for a server that is being reloaded. Caddy then
// closes its sockets, with any request that it has not begun to handle. That
// one is sent again, unless the upstream shows that it was handled after all.
func (c Client) TryThroughReloads(r Request) (got Reply, resent int, err error) {
	for ; ; resent++ {
		out, err := c.Build(r, strings.NewReader(r.Body))
		if err != nil {
			return Reply{}, resent, err
		}
		id := out.Header.Get(RequestID)
		response, err := c.HTTP.Do(out)
		if err == nil {
			got, err = c.Read(out.Method+" "+r.Path, id, response)
			c.Upstream.seen.Delete(id) // or a long run would fill the memory
			return got, resent, errors.Join(err, response.Body.Close())
		}
		if resent == 5 || os.IsTimeout(err) || c.Upstream.Saw(id) != nil {
			return Reply{}, resent, err
		}
		c.HTTP.CloseIdleConnections()
	}
}
