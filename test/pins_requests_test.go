package test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

const tenantPins = `
pin query db {claim.tenant}
drop query scope
pin header X-Scope-OrgID {claim.tenant}
drop header X-Debug
`

// forging asks for another tenant in each place that tenantPins covers.
func forging(path string) harness.Request {
	return harness.Request{Path: path + "?a=1&db=forged&scope=forged", Header: http.Header{
		"X-Scope-Orgid": {"forged", "forged"}, "x_scope_orgid": {"forged"}, "X.Scope.OrgID": {"forged"}, "X-Debug": {"forged"}, "X_Debug": {"forged"},
	}}
}

// wantTenant expects a target, the tenant's header, and nothing that is forged. No tenant means no header.
func wantTenant(t *testing.T, seen *harness.SeenRequest, target string, tenant ...string) {
	t.Helper()
	if seen == nil {
		t.Fatalf("the upstream did not get %s", target)
	}
	if all := fmt.Sprint(seen.Header, seen.Trailer); seen.Target != target || strings.Contains(all, "forged") {
		t.Errorf("the upstream got %s with %s, want %s and nothing forged", seen.Target, all, target)
	}
	harness.WantHeader(t, seen.Header, "X-Scope-OrgID", tenant...)
}

func TestPinsInQueriesAndHeaders(t *testing.T) {
	t.Parallel()
	key, block := tenantKey(t, "acme")
	gate := "authgate {\n" + block + harness.JWTBlock(t, "") + "route /data {" + tenantPins + `}
		route /labelled {
			pin query label tenant={claim.tenant}
		}
		route /maybe optional {
			pin query db {claim.tenant} optional
			pin header X-Scope-OrgID {claim.tenant} optional
		}
	}
	`
	harness.OverEachProtocol(t, func(t *testing.T, p harness.Protocol) {
		s := p.StartServer(t, harness.Site("", gate+"reverse_proxy {$UPSTREAM}")+harness.Site("h2c.test", gate+"reverse_proxy h2c://{$UPSTREAM}"))
		as := "\nAuthorization: Bearer " + key
		wantTenant(t, s.Do(t, forging("/data").As(key)).Passed(t), "/data?db=acme&a=1", "acme")

		t.Run("queries", func(t *testing.T) {
			for sent, rest := range map[string]string{
				"": "", "?": "", "?db": "", "?db=x&db=y": "", "?%64%42=x&DB=x": "", "?db[]=x&db%5B0%5D=x&scope[a]=x": "", "?+db=x&db%00=x": "",
				"?z=%7e+&db=x&a&&z=%2F": "&z=%7e+&a&&z=%2F", "?dbs=1&adb=db&a[db]=1": "&dbs=1&adb=db&a[db]=1", "?a=1;db=x": "&a=1",
			} {
				wantTenant(t, s.Raw(t, "GET /data"+sent+as, "").Passed(t), "/data?db=acme"+rest, "acme")
			}
			s.Get(t, "/data?"+strings.Repeat("a&", 5000)+"a", key).Refused(t, 400, "ambiguous_request")
		})
		t.Run("cookies", func(t *testing.T) {
			seen := s.Do(t, harness.Request{Path: "/data", Bearer: key}.With("Cookie", "a=1; db=x; scope[]=x; b=2")).Passed(t)
			harness.WantHeader(t, seen.Header, "Cookie", "a=1; b=2")
		})
		t.Run("trailers", func(t *testing.T) {
			for _, c := range []harness.Client{s.Client, s.At("h2c.test")} {
				// The gateway holds a form, and lets text stream.
				for _, contentType := range []string{"text/plain", formType} {
					out, err := c.Build(posting("/data", contentType, "").As(key), strings.NewReader("hello"))
					harness.Must(t, err)
					out.ContentLength, out.Trailer = -1, forging("").Header
					out.Trailer.Set("X-Checksum", "7")
					got, err := c.Send("POST with trailers", out)
					harness.Must(t, err)
					if wantTenant(t, got.Passed(t), "/data?db=acme", "acme"); got.Body != "hello" {
						t.Errorf("%s, want the body", got)
					}
					if p != harness.HTTP3 { // there, Caddy forwards no trailer's value
						harness.WantHeader(t, got.Seen.Trailer, "X-Checksum", "7")
					}
					if p != harness.HTTP1 {
						continue
					}
					for _, announced := range []string{"", "\nTrailer: X-Checksum"} {
						got := c.Raw(t, "POST /data"+as+"\nTransfer-Encoding: chunked\nContent-Type: "+contentType+announced, "5\nhello\n0\nX-Scope-OrgID: forged\nx_debug: forged\n\n")
						wantTenant(t, got.Passed(t), "/data?db=acme", "acme")
					}
				}
			}
		})
		t.Run("values stay text", func(t *testing.T) {
			for tenant, want := range map[string][2]string{
				"{env.HOME}":             {"%7Benv.HOME%7D", "{env.HOME}"},
				"{http.request.host}{$A": {"%7Bhttp.request.host%7D%7B%24A", "{http.request.host}{$A"},
				"a&db=b;c #+%":           {"a%26db%3Db%3Bc%20%23%2B%25", "a&db=b;c #+%25"},
				"é\r\nX-Debug: 1":        {"%C3%A9%0D%0AX-Debug%3A%201", "%C3%A9%0D%0AX-Debug: 1"},
			} {
				token := harness.Token(t, testkit.Claims{"tenant": tenant})
				wantTenant(t, s.Get(t, "/data", token).Passed(t), "/data?db="+want[0], want[1])
				s.Get(t, "/labelled", token).Refused(t, 403, "forbidden")
			}
			wantTenant(t, s.Get(t, "/labelled", key).Passed(t), "/labelled?label=tenant%3Dacme")
		})
		t.Run("no default tenant", func(t *testing.T) {
			for _, tenant := range []any{nil, "", []string{"a", "b"}, testkit.Claims{"id": "a"}} {
				s.Do(t, forging("/data").As(harness.Token(t, testkit.Claims{"tenant": tenant}))).Refused(t, 403, "forbidden")
			}
			maybe := harness.Request{Path: "/maybe?db=forged&a=1"}.With("X-Scope-OrgID", "forged")
			wantTenant(t, s.Do(t, maybe).Passed(t), "/maybe?a=1")
			wantTenant(t, s.Do(t, maybe.As(harness.Token(t, nil))).Passed(t), "/maybe?a=1")
			wantTenant(t, s.Do(t, maybe.As(key)).Passed(t), "/maybe?db=acme&a=1", "acme")
		})
		if p == harness.HTTP1 {
			for _, options := range []string{"X-Scope-OrgID", "keep-alive, x-scope-orgid", "close\nConnection: X_Scope_OrgID,X-Scope-Orgid"} {
				wantTenant(t, s.Raw(t, "GET /data"+as+"\nConnection: "+options, "").Passed(t), "/data?db=acme", "acme")
			}
			wantTenant(t, s.Raw(t, "GET http://a.test/data?db=x"+as, "").Passed(t), "/data?db=acme", "acme")
		}
	})
}

// Caddy drops such headers itself, unless it is told to expect them.
func TestPinsCoverUnderscoresAndDots(t *testing.T) {
	t.Parallel()
	key, block := tenantKey(t, "acme")
	caddyfile := harness.WithServerOptions("expected_underscore_headers X_Scope_OrgID X_Debug\nexpected_dot_headers X.Scope.OrgID") +
		harness.Gateway(block+"route /data {"+tenantPins+"}")
	harness.OverEachProtocol(t, func(t *testing.T, p harness.Protocol) {
		s := p.StartServer(t, caddyfile)
		for _, name := range []string{"X_Scope_OrgID", "X.Scope.OrgID", "X_Debug"} {
			r := harness.Request{Path: "/unpinned", Bearer: key}.With(name, "forged")
			harness.WantHeader(t, s.Do(t, r).Passed(t).Header, name, "forged")
			r.Path = "/data"
			wantTenant(t, s.Do(t, r).Passed(t), "/data?db=acme", "acme")
		}
	})
}

func TestPinsOnAWebSocket(t *testing.T) {
	t.Parallel()
	key, block := tenantKey(t, "acme")
	s := harness.StartServer(t, harness.Gateway(block+"route /socket {"+tenantPins+"pin json tenant {claim.tenant}\n}"))
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	defer cancel()
	s.Upstream.Handle("/socket", func(w http.ResponseWriter, r *http.Request) {
		conn, err := websocket.Accept(w, r, nil)
		if err != nil {
			return // the client sees the failure
		}
		defer func() { _ = conn.CloseNow() }()
		if kind, message, err := conn.Read(ctx); err == nil {
			_ = conn.Write(ctx, kind, message) // the client sees the failure
		}
	})
	s.Logs.Forbid(key)
	r := forging("/socket").With("Authorization", "Bearer "+key).With(harness.RequestID, "socket")
	//nolint:bodyclose // the connection owns the body
	conn, _, err := websocket.Dial(ctx, s.URL(r.Path), &websocket.DialOptions{HTTPClient: s.HTTP, HTTPHeader: r.Header})
	harness.Must(t, err)
	defer func() { _ = conn.CloseNow() }()
	wantTenant(t, s.Upstream.Saw("socket"), "/socket?db=acme&a=1", "acme")

	// Messages are no body, so pin json does not reach them.
	const message = `{"tenant":"globex"}`
	harness.Must(t, conn.Write(ctx, websocket.MessageText, []byte(message)))
	if _, got, err := conn.Read(ctx); string(got) != message {
		t.Errorf("read %q, %v", got, err)
	}
}
