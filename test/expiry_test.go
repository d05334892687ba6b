package test

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/authgate/authgate/internal/testkit"
)

// liveStreams is an upstream whose streams last until the gateway ends them.
type liveStreams struct {
	*server
	// served counts the upstream's handlers, which must end too.
	served sync.WaitGroup
}

func (s *liveStreams) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	defer s.served.Done()
	if r.Header.Get("Upgrade") == "" {
		w.Header().Set("Content-Type", "text/event-stream")
		_, _ = io.WriteString(w, "data: hello\n")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	} else if conn, err := websocket.Accept(w, r, nil); err == nil {
		_, _, _ = conn.Read(r.Context()) // the client says nothing
		_ = conn.CloseNow()
	}
}

// open starts a WebSocket, and events over HTTP/1.1 and HTTP/2. The result does
// something, and expects that to end all three.
func (s *liveStreams) open(t *testing.T, bearer string) (endedBy func(func())) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience/2)
	t.Cleanup(cancel)
	s.served.Add(3)
	ended := make(chan error, 3)
	for _, c := range []client{s.client, s.overHTTP2(t)} {
		out, err := c.build(request{path: "/live", bearer: bearer}, nil)
		must(t, err)
		response, err := c.http.Do(out.WithContext(ctx)) //nolint:bodyclose // its reader closes it
		must(t, err)
		events := bufio.NewReader(response.Body)
		wantLine(t, events, "data: hello")
		go func() {
			_, err := events.ReadByte()
			_ = response.Body.Close() // it has ended
			ended <- err
		}()
	}
	//nolint:bodyclose // the connection owns the body
	conn, _, err := websocket.Dial(ctx, s.url("/live"), &websocket.DialOptions{HTTPHeader: http.Header{"Authorization": {"Bearer " + bearer}}})
	must(t, err)
	go func() {
		_, _, err := conn.Read(ctx)
		_ = conn.CloseNow() // it has ended
		ended <- err
	}()
	return func(cause func()) {
		t.Helper()
		if len(ended) > 0 {
			t.Fatalf("a stream has ended too early: %v", <-ended)
		}
		cause()
		for range 3 {
			if err := <-ended; err == nil || ctx.Err() != nil {
				t.Fatalf("a stream goes on: %v", err)
			}
		}
	}
}

func TestCloseOnExpiry(t *testing.T) {
	t.Parallel()
	s := &liveStreams{server: newServer(t)}
	s.upstream.handle("/live", s.ServeHTTP)
	key, hash := newAPIKey(t)
	keptKey, keptHash := newAPIKey(t)
	s.write("keys.toml", keyTable("gone", hash)+keyTable("kept", keptHash))
	caddyfile := gateway(jwtBlock(t, "leeway 0s") + webApp("") + "api_keys_file keys.toml\nroute /live close_on_expiry {\nallow jwt api_key web\n}")
	s.start(caddyfile)

	session := s.granted(t, upgrading())
	ofSession, ofUser, ofKey := s.open(t, session.Access), s.open(t, token(t, testkit.Claims{"sub": "bob"})), s.open(t, key)
	ofKeptKey := s.open(t, keptKey)
	end := in(4 * time.Second)
	ofShortJWT := s.open(t, token(t, testkit.Claims{"exp": end}))
	if ofShortJWT(func() {}); time.Now().Unix() < end {
		t.Error("the streams ended before their token")
	}
	ofSession(func() { s.do(t, post("/auth/revoke", fields{"token": session.Refresh})) })
	ofUser(func() { s.revokeAsAdmin(t, fields{"user": "bob", "source": "default"}) })
	ofKey(func() { s.write("keys.toml", keyTable("kept", keptHash)) })
	wantNoErrorLines(t, s.logs)
	ofKeptKey(func() { s.reload(caddyfile) })
	s.served.Wait()
}

// Under the race detector this also checks the cut against Caddy's idle
// timeout, which each of these writes goes through.
func TestCloseOnExpiryCutsABusyStream(t *testing.T) {
	t.Parallel()
	overEachProtocol(t, func(t *testing.T, p protocol) {
		s := p.startServer(t, withServerOptions("timeouts {\nwrite_idle 1h\n}")+gateway(webApp("")+"route /live close_on_expiry {\nallow web\n}"))
		ended := make(chan struct{}, 1)
		s.upstream.handle("/live", func(w http.ResponseWriter, _ *http.Request) {
			for err := error(nil); err == nil; {
				_, err = w.Write(make([]byte, 32<<10))
			}
			ended <- struct{}{}
		})
		for _, reads := range []bool{true, false} {
			session := s.granted(t, upgrading())
			out, err := s.build(request{path: "/live", bearer: session.Access}, nil)
			must(t, err)
			response, err := s.http.Do(out)
			must(t, err)
			s.do(t, session.signingOut()).answered(t, &fields{})
			if !reads {
				s.logs.await(t, "http.log.access", out.Header.Get(requestID))
			}
			if _, err := io.Copy(io.Discard, response.Body); err == nil || os.IsTimeout(err) {
				t.Errorf("the stream ended with %v, want a cut", err)
			}
			_ = response.Body.Close() // it has ended
			<-ended
		}
	})
}
