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
	"github.com/authgate/authgate/test/harness"
)

// Each side waits for the other, so a gateway that buffered would hang. A token
// that is due for rotation takes another way out, and has to do the same.
func TestStreams(t *testing.T) {
	t.Parallel()
	options := harness.JWTBlock(t, "rotate 2h")
	s := harness.StartServer(t, harness.Gateway(options)+
		harness.Site("h2c.test", "authgate {\n"+options+"}\nreverse_proxy h2c://{$UPSTREAM}"))
	for name, left := range map[string]time.Duration{"fresh token": time.Hour, "rotated token": 10 * time.Minute} {
		for kind, stream := range map[string]func(*testing.T, *harness.Server, string) http.Header{
			"events": streamEvents, "WebSocket": streamWebSocket, "HTTP2": streamBothWays,
		} {
			t.Run(kind+"/"+name, func(t *testing.T) {
				stamp := stream(t, s, harness.Token(t, testkit.Claims{"exp": harness.In(left)})).Get("Authorization")
				s.Logs.Forbid(stamp)
				if (stamp != "") != (left < time.Hour) {
					t.Errorf("with %s left, Authorization is %q", left, stamp)
				}
			})
		}
	}
	t.Run("refusals", func(t *testing.T) {
		s.OverHTTP2(t).Get(t, "/", "").Refused(t, 401, "missing_credential")
		s.Raw(t, "GET /socket\nConnection: Upgrade\nUpgrade: websocket\nSec-WebSocket-Version: 13\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==", "").
			Refused(t, 401, "missing_credential")
	})
}

func streamEvents(t *testing.T, s *harness.Server, bearer string) http.Header {
	next := make(chan struct{})
	s.Upstream.Handle("/events", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		_, _ = io.WriteString(w, "data: "+r.Header.Get("X-Authgate-User")+"\n\n")
		_ = http.NewResponseController(w).Flush()
		select {
		case <-next:
			_, _ = io.WriteString(w, "data: bye\n\n")
		case <-r.Context().Done():
		}
	})
	out, err := s.Build(harness.Request{Path: "/events", Bearer: bearer}, nil)
	harness.Must(t, err)
	response, err := s.HTTP.Do(out)
	harness.Must(t, err)
	defer func() { _ = response.Body.Close() }()
	events := bufio.NewReader(response.Body)
	harness.WantLine(t, events, "data: alice")
	harness.WantLine(t, events, "")
	close(next)
	harness.WantLine(t, events, "data: bye")
	return response.Header
}

func streamWebSocket(t *testing.T, s *harness.Server, bearer string) http.Header {
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	defer cancel()
	s.Upstream.Handle("/socket", func(w http.ResponseWriter, r *http.Request) {
		conn, err := websocket.Accept(w, r, nil)
		if err != nil {
			return // the client sees the failure
		}
		defer func() { _ = conn.CloseNow() }()
		for err == nil {
			var message []byte
			if _, message, err = conn.Read(ctx); err == nil {
				err = conn.Write(ctx, websocket.MessageText, append(message, " "+r.Header.Get("X-Authgate-User")...))
			}
		}
	})
	s.Logs.Forbid(bearer)
	//nolint:bodyclose // the connection owns the body
	conn, response, err := websocket.Dial(ctx, s.URL("/socket"), &websocket.DialOptions{
		HTTPClient: s.HTTP, HTTPHeader: http.Header{"Authorization": {"Bearer " + bearer}},
	})
	harness.Must(t, err)
	defer func() { _ = conn.CloseNow() }()
	for _, word := range []string{"hello", "bye"} {
		harness.Must(t, conn.Write(ctx, websocket.MessageText, []byte(word)))
		if _, got, err := conn.Read(ctx); string(got) != word+" alice" {
			t.Fatalf("read %q, %v", got, err)
		}
	}
	return response.Header
}

// streamBothWays has the shape of a gRPC call: HTTP/2 on both sides, both bodies
// open at once, and the outcome in a trailer.
func streamBothWays(t *testing.T, s *harness.Server, bearer string) http.Header {
	s.Upstream.Handle("/call", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/grpc")
		say := func(line string) {
			_, _ = io.WriteString(w, line+"\n")
			_ = http.NewResponseController(w).Flush()
		}
		say(r.Proto + " " + r.Header.Get("X-Authgate-User"))
		for lines := bufio.NewScanner(r.Body); lines.Scan(); {
			say(lines.Text())
		}
		w.Header().Set(http.TrailerPrefix+"Grpc-Status", "0")
	})
	body, upload := io.Pipe()
	defer func() { _ = upload.Close() }()
	caller := s.At("h2c.test").OverHTTP2(t)
	out, err := caller.Build(harness.Request{Method: http.MethodPost, Path: "/call", Bearer: bearer}, body)
	harness.Must(t, err)
	response, err := caller.HTTP.Do(out)
	harness.Must(t, err)
	defer func() { _ = response.Body.Close() }()
	download := bufio.NewReader(response.Body)
	harness.WantLine(t, download, "HTTP/2.0 alice")
	for _, word := range []string{"hello", "bye"} {
		_, err := io.WriteString(upload, word+"\n")
		harness.Must(t, err)
		harness.WantLine(t, download, word)
	}
	harness.Must(t, upload.Close())
	_, err = io.Copy(io.Discard, download)
	harness.Must(t, err)
	harness.WantHeader(t, response.Trailer, "Grpc-Status", "0")
	return response.Header
}

// liveStreams is an upstream whose streams last until the gateway ends them.
type liveStreams struct {
	*harness.Server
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
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience/2)
	t.Cleanup(cancel)
	s.served.Add(3)
	ended := make(chan error, 3)
	for _, c := range []harness.Client{s.Client, s.OverHTTP2(t)} {
		out, err := c.Build(harness.Request{Path: "/live", Bearer: bearer}, nil)
		harness.Must(t, err)
		response, err := c.HTTP.Do(out.WithContext(ctx)) //nolint:bodyclose // its reader closes it
		harness.Must(t, err)
		events := bufio.NewReader(response.Body)
		harness.WantLine(t, events, "data: hello")
		go func() {
			_, err := events.ReadByte()
			_ = response.Body.Close() // it has ended
			ended <- err
		}()
	}
	//nolint:bodyclose // the connection owns the body
	conn, _, err := websocket.Dial(ctx, s.URL("/live"), &websocket.DialOptions{HTTPHeader: http.Header{"Authorization": {"Bearer " + bearer}}})
	harness.Must(t, err)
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
	s := &liveStreams{Server: harness.NewServer(t)}
	s.Upstream.Handle("/live", s.ServeHTTP)
	key, hash := harness.NewAPIKey(t)
	keptKey, keptHash := harness.NewAPIKey(t)
	s.Write("keys.toml", harness.KeyTable("gone", hash)+harness.KeyTable("kept", keptHash))
	caddyfile := harness.Gateway(harness.JWTBlock(t, "leeway 0s") + harness.WebApp("") + "api_keys_file keys.toml\nroute /live close_on_expiry {\nallow jwt api_key web\n}")
	s.Start(caddyfile)

	session := s.Granted(t, harness.Upgrading())
	ofSession, ofUser, ofKey := s.open(t, session.Access), s.open(t, harness.Token(t, testkit.Claims{"sub": "bob"})), s.open(t, key)
	ofKeptKey := s.open(t, keptKey)
	end := harness.In(4 * time.Second)
	ofShortJWT := s.open(t, harness.Token(t, testkit.Claims{"exp": end}))
	if ofShortJWT(func() {}); time.Now().Unix() < end {
		t.Error("the streams ended before their token")
	}
	ofSession(func() { s.Do(t, harness.Post("/auth/revoke", harness.Fields{"token": session.Refresh})) })
	ofUser(func() { s.RevokeAsAdmin(t, harness.Fields{"user": "bob", "source": "default"}) })
	ofKey(func() { s.Write("keys.toml", harness.KeyTable("kept", keptHash)) })
	harness.WantNoErrorLines(t, s.Logs)
	ofKeptKey(func() { s.Reload(caddyfile) })
	s.served.Wait()
}

// Under the race detector this also checks the cut against Caddy's idle
// timeout, which each of these writes goes through.
func TestCloseOnExpiryCutsABusyStream(t *testing.T) {
	t.Parallel()
	harness.OverEachProtocol(t, func(t *testing.T, p harness.Protocol) {
		s := p.StartServer(t, harness.WithServerOptions("timeouts {\nwrite_idle 1h\n}")+harness.Gateway(harness.WebApp("")+"route /live close_on_expiry {\nallow web\n}"))
		ended := make(chan struct{}, 1)
		s.Upstream.Handle("/live", func(w http.ResponseWriter, _ *http.Request) {
			for err := error(nil); err == nil; {
				_, err = w.Write(make([]byte, 32<<10))
			}
			ended <- struct{}{}
		})
		for _, reads := range []bool{true, false} {
			session := s.Granted(t, harness.Upgrading())
			out, err := s.Build(harness.Request{Path: "/live", Bearer: session.Access}, nil)
			harness.Must(t, err)
			response, err := s.HTTP.Do(out)
			harness.Must(t, err)
			s.Do(t, session.SigningOut()).Answered(t, &harness.Fields{})
			if !reads {
				s.Logs.Await(t, "http.log.access", out.Header.Get(harness.RequestID))
			}
			if _, err := io.Copy(io.Discard, response.Body); err == nil || os.IsTimeout(err) {
				t.Errorf("the stream ended with %v, want a cut", err)
			}
			_ = response.Body.Close() // it has ended
			<-ended
		}
	})
}
