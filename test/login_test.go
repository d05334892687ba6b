package test

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
)

const (
	loginRoutes = `app web
route /login {
	login web {
		user id
		success ok true
	}
}
route GET POST /by-header {
	login web {
		user_header X-User
	}
}
route /events {
	allow web
}
`
	loginSuccess = `{"ok":true,"id":7}`
	loginLimit   = 1 << 20
	encodeAll    = "encode zstd gzip {\nminimum_length 1\n}\n"
)

var loginSites = gateway(loginRoutes) +
	// Caddy puts encode behind the gateway, unless a route block fixes the order.
	site("behind.test", encodeAll+guarded(loginRoutes)) +
	site("encoded.test", "route {\n"+encodeAll+guarded(loginRoutes)+"\n}") +
	site("errors.test", guarded(loginRoutes+"handle_errors")+"\nhandle_errors {\nheader Content-Type application/json\n"+
		"respond `{\"error\":\"{http.auth.error.code}\",\"error_description\":\"Sorry.\"}`\n}")

// loggedIn expects a reply that is stamped with a token of the user 7.
func (c client) loggedIn(t *testing.T, got reply) (access string) {
	t.Helper()
	access = strings.TrimPrefix(got.header.Get("Authorization"), "Bearer ")
	wantHeader(t, got.header, "Cache-Control", "no-store")
	c.get(t, "/events", access).passedAs(t, identity{"Method": "token", "Source": "web", "User": "7"})
	return access
}

// loggedInWithFields also expects the tokens beside the reply's own fields.
func (c client) loggedInWithFields(t *testing.T, got reply) {
	t.Helper()
	var body struct {
		grant
		ID int
	}
	if err := json.Unmarshal([]byte(got.body), &body); err != nil || body.ID != 7 || body.Access != c.loggedIn(t, got) {
		t.Fatalf("%s, want the reply with its tokens: %v", got, err)
	}
	c.logs.forbid(body.Refresh)
	c.granted(t, body.renewing())
}

func gzipped(text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = io.WriteString(w, text) // a buffer takes all
	_ = w.Close()
	return packed.String()
}

// cannedReply is what an old service answers.
type cannedReply struct {
	status  int
	header  map[string]string
	body    string
	chunked bool
	// trailer is the value of an X-User that follows the body.
	trailer string
}

func (c cannedReply) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	for name, value := range c.header {
		w.Header().Set(name, value)
	}
	if c.trailer != "" {
		w.Header().Set("Trailer", "X-User")
	} else if !c.chunked && c.body != "" && c.header["Content-Length"] == "" {
		w.Header().Set("Content-Length", strconv.Itoa(len(c.body)))
	}
	w.WriteHeader(max(c.status, http.StatusOK))
	for _, half := range []string{c.body[:len(c.body)/2], c.body[len(c.body)/2:]} {
		_, _ = io.WriteString(w, half) // fails only when the gateway has left
		_ = http.NewResponseController(w).Flush()
	}
	if c.trailer != "" {
		w.Header().Set("X-User", c.trailer)
	}
}

func paddedLogin(size int) string { return loginSuccess + strings.Repeat(" ", size-len(loginSuccess)) }

func TestLoginOverTheWire(t *testing.T) {
	t.Parallel()
	s := startServer(t, loginSites)
	for name, c := range map[string]client{"HTTP1": s.client, "HTTP2": s.overHTTP2(t)} {
		t.Run(name, func(t *testing.T) {
			t.Run("fields", func(t *testing.T) { testLoginFields(t, c) })
			t.Run("unchanged", func(t *testing.T) { testLoginUnchanged(t, c) })
			t.Run("stamp", func(t *testing.T) { testLoginStampOnly(t, c) })
			t.Run("encode in front", func(t *testing.T) { testLoginEncoded(t, c.at("encoded.test")) })
			t.Run("encode behind", func(t *testing.T) { testLoginEncodedBehind(t, c.at("behind.test")) })
			t.Run("truncated", func(t *testing.T) { testLoginTruncated(t, c) })
		})
	}
}

func testLoginFields(t *testing.T, c client) {
	packed := map[string]string{"Content-Encoding": "gzip", "Etag": `"1"`, "Cache-Control": "public, max-age=60"}
	for name, canned := range map[string]cannedReply{
		"plain":        {body: loginSuccess},
		"chunked":      {body: loginSuccess, chunked: true},
		"gzip":         {body: gzipped(loginSuccess), header: packed},
		"chunked gzip": {body: gzipped("\uFEFF" + loginSuccess), header: packed, chunked: true},
		"trailer":      {body: loginSuccess, trailer: "8"},
		"at the limit": {body: paddedLogin(loginLimit)},
	} {
		t.Run(name, func(t *testing.T) {
			c.upstream.handle("/login", canned.ServeHTTP)
			got := c.do(t, post("/login", nil).with("Accept-Encoding", "br, gzip"))
			c.loggedInWithFields(t, got)
			wantHeader(t, got.seen.header, "Accept-Encoding", "gzip")
			wantHeader(t, got.header, "Content-Length", strconv.Itoa(len(got.body)))
			for _, stale := range []string{"Content-Encoding", "Etag", "X-User"} {
				wantHeader(t, got.header, stale)
			}
		})
	}
}

func testLoginUnchanged(t *testing.T, c client) {
	const failure = "\uFEFF { \"ok\" : false, \"id\" : 7 }\r\n"
	packed := map[string]string{"Content-Encoding": "gzip", "Etag": `"1"`, "Set-Cookie": "tries=1", "Cache-Control": "private"}
	for name, canned := range map[string]cannedReply{
		"failure":             {body: failure},
		"chunked failure":     {body: failure, chunked: true},
		"gzip failure":        {body: gzipped(failure), header: packed},
		"failure and trailer": {body: failure, trailer: "7"},
		"401":                 {status: 401, body: loginSuccess},
		"redirect":            {status: 302, body: loginSuccess, header: map[string]string{"Location": "/home", "X-User": "7"}},
		"204":                 {status: 204},
		"over the limit":      {body: paddedLogin(loginLimit + 1)},
		"far over, chunked":   {body: paddedLogin(3 * loginLimit), chunked: true},
		"over once unpacked":  {body: gzipped(paddedLogin(loginLimit + 1)), header: packed},
	} {
		for _, path := range []string{"/login", "/by-header"} {
			t.Run(name+path, func(t *testing.T) {
				c.upstream.handle(path, canned.ServeHTTP)
				got := c.do(t, post(path, nil).with("Accept-Encoding", "gzip"))
				if got.status != max(canned.status, 200) || got.body != canned.body || got.trailer.Get("X-User") != canned.trailer {
					t.Errorf("%s with the trailer %q, want the upstream's reply", got, got.trailer)
				}
				wantHeader(t, got.header, "Authorization")
				for name, value := range canned.header {
					wantHeader(t, got.header, name, value)
				}
				if canned.trailer != "" {
					wantHeader(t, got.header, "X-User")
				}
			})
		}
	}
}

func testLoginStampOnly(t *testing.T, c client) {
	named := map[string]string{"X-User": "7", "Cache-Control": "public"}
	for _, canned := range []cannedReply{{status: 204}, {body: "<p>Welcome"}, {body: paddedLogin(2 * loginLimit), chunked: true}} {
		canned.header = named
		c.upstream.handle("/by-header", canned.ServeHTTP)
		got := c.do(t, post("/by-header", nil))
		if c.loggedIn(t, got); got.status != max(canned.status, 200) || got.body != canned.body {
			t.Errorf("%s, want the upstream's status and body", got)
		}
	}
	c.upstream.handle("/by-header", cannedReply{header: named, body: loginSuccess}.ServeHTTP)
	c.loggedIn(t, c.do(t, request{method: http.MethodHead, path: "/by-header"}))
	if got := c.do(t, request{method: http.MethodHead, path: "/login"}); got.status != 401 || got.seen != nil {
		t.Errorf("%s, want 401: only POST is a login", got)
	}
}

func testLoginEncoded(t *testing.T, c client) {
	c.upstream.handle("/login", cannedReply{body: gzipped(loginSuccess), header: map[string]string{"Content-Encoding": "gzip", "Content-Type": "application/json"}}.ServeHTTP)
	got := c.do(t, post("/login", nil).with("Accept-Encoding", "gzip"))
	wantHeader(t, got.header, "Content-Encoding", "gzip")
	unpacked, err := gzip.NewReader(strings.NewReader(got.body))
	must(t, err)
	body, err := io.ReadAll(unpacked)
	must(t, err)
	got.body = string(body)
	c.loggedInWithFields(t, got)

	got = c.do(t, post("/login", nil).with("Accept-Encoding", "zstd"))
	wantHeader(t, got.seen.header, "Accept-Encoding", "identity")
	wantHeader(t, got.header, "Content-Encoding", "zstd")
	c.loggedIn(t, got)
}

func testLoginEncodedBehind(t *testing.T, c client) {
	c.upstream.handle("/login", cannedReply{body: loginSuccess, header: map[string]string{"Content-Type": "application/json"}}.ServeHTTP)
	for _, accepted := range []string{"zstd", "zstd, gzip"} {
		got := c.do(t, post("/login", nil).with("Accept-Encoding", accepted))
		wantHeader(t, got.header, "Content-Encoding")
		c.loggedInWithFields(t, got)
	}
}

func testLoginTruncated(t *testing.T, c client) {
	header := map[string]string{"X-User": "7", "Content-Length": "100"}
	for _, path := range []string{"/login", "/by-header"} {
		c.upstream.handle(path, cannedReply{header: header, body: loginSuccess}.ServeHTTP)
		out, err := c.build(post(path, nil), nil)
		must(t, err)
		if response, err := c.http.Do(out); err == nil {
			_ = response.Body.Close()
			t.Errorf("%s got %s with Authorization %.10q, want a broken connection", path, response.Status, response.Header.Get("Authorization"))
		}
	}
}

func TestLoginKeepsAnotherHandlersChallenge(t *testing.T) {
	t.Parallel()
	// The hash is bcrypt's, of no known password.
	s := startServer(t, site("", guarded(loginRoutes)+"\nbasic_auth {\nsomeone $2a$04$"+strings.Repeat("a", 53)+"\n}"))
	if got := s.do(t, post("/login", nil)); got.status != 401 || !strings.HasPrefix(got.header.Get("WWW-Authenticate"), "Basic") {
		t.Errorf("%s with the challenge %q, want that of basic_auth", got, got.header.Get("WWW-Authenticate"))
	}
}
