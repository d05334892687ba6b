package test

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/authgate/authgate/internal/testkit"
)

// Each side waits for the other, so a gateway that buffered would hang. A token
// that is due for rotation takes another way out, and has to do the same.
func TestStreams(t *testing.T) {
	t.Parallel()
	options := jwtBlock(t, "rotate 2h")
	s := startServer(t, gateway(options)+
		site("h2c.test", "authgate {\n"+options+"}\nreverse_proxy h2c://{$UPSTREAM}"))
	for name, left := range map[string]time.Duration{"fresh token": time.Hour, "rotated token": 10 * time.Minute} {
		for kind, stream := range map[string]func(*testing.T, *server, string) http.Header{
			"events": streamEvents, "WebSocket": streamWebSocket, "HTTP2": streamBothWays,
		} {
			t.Run(kind+"/"+name, func(t *testing.T) {
				stamp := stream(t, s, token(t, testkit.Claims{"exp": in(left)})).Get("Authorization")
				s.logs.forbid(stamp)
				if (stamp != "") != (left < time.Hour) {
					t.Errorf("with %s left, Authorization is %q", left, stamp)
				}
			})
		}
	}
	t.Run("refusals", func(t *testing.T) {
		s.overHTTP2(t).get(t, "/", "").refused(t, 401, "missing_credential")
		s.raw(t, "GET /socket\nConnection: Upgrade\nUpgrade: websocket\nSec-WebSocket-Version: 13\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==", "").
			refused(t, 401, "missing_credential")
	})
}

func wantLine(t *testing.T, from *bufio.Reader, want string) {
	t.Helper()
	if got, err := from.ReadString('\n'); got != want+"\n" {
		t.Fatalf("read %q, %v; want %q", got, err, want)
	}
}

func streamEvents(t *testing.T, s *server, bearer string) http.Header {
	next := make(chan struct{})
	s.upstream.handle("/events", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		_, _ = io.WriteString(w, "data: "+r.Header.Get("X-Authgate-User")+"\n\n")
		_ = http.NewResponseController(w).Flush()
		select {
		case <-next:
			_, _ = io.WriteString(w, "data: bye\n\n")
		case <-r.Context().Done():
		}
	})
	out, err := s.build(request{path: "/events", bearer: bearer}, nil)
	must(t, err)
	response, err := s.http.Do(out)
	must(t, err)
	defer func() { _ = response.Body.Close() }()
	events := bufio.NewReader(response.Body)
	wantLine(t, events, "data: alice")
	wantLine(t, events, "")
	close(next)
	wantLine(t, events, "data: bye")
	return response.Header
}

func streamWebSocket(t *testing.T, s *server, bearer string) http.Header {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	s.upstream.handle("/socket", func(w http.ResponseWriter, r *http.Request) {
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
	s.logs.forbid(bearer)
	//nolint:bodyclose // the connection owns the body
	conn, response, err := websocket.Dial(ctx, s.url("/socket"), &websocket.DialOptions{
		HTTPClient: s.http, HTTPHeader: http.Header{"Authorization": {"Bearer " + bearer}},
	})
	must(t, err)
	defer func() { _ = conn.CloseNow() }()
	for _, word := range []string{"hello", "bye"} {
		must(t, conn.Write(ctx, websocket.MessageText, []byte(word)))
		if _, got, err := conn.Read(ctx); string(got) != word+" alice" {
			t.Fatalf("read %q, %v", got, err)
		}
	}
	return response.Header
}

// streamBothWays has the shape of a gRPC call: HTTP/2 on both sides, both bodies
// open at once, and the outcome in a trailer.
func streamBothWays(t *testing.T, s *server, bearer string) http.Header {
	s.upstream.handle("/call", func(w http.ResponseWriter, r *http.Request) {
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
	caller := s.at("h2c.test").overHTTP2(t)
	out, err := caller.build(request{method: http.MethodPost, path: "/call", bearer: bearer}, body)
	must(t, err)
	response, err := caller.http.Do(out)
	must(t, err)
	defer func() { _ = response.Body.Close() }()
	download := bufio.NewReader(response.Body)
	wantLine(t, download, "HTTP/2.0 alice")
	for _, word := range []string{"hello", "bye"} {
		_, err := io.WriteString(upload, word+"\n")
		must(t, err)
		wantLine(t, download, word)
	}
	must(t, upload.Close())
	_, err = io.Copy(io.Discard, download)
	must(t, err)
	wantHeader(t, response.Trailer, "Grpc-Status", "0")
	return response.Header
}
