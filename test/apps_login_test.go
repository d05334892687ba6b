package test

import (
	"compress/gzip"
	"encoding/json"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/authgate/authgate/test/harness"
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

var loginSites = harness.Gateway(loginRoutes) +
	// Caddy puts encode behind the gateway, unless a route block fixes the order.
	harness.Site("behind.test", encodeAll+harness.Guarded(loginRoutes)) +
	harness.Site("encoded.test", "route {\n"+encodeAll+harness.Guarded(loginRoutes)+"\n}") +
	harness.Site("errors.test", harness.Guarded(loginRoutes+"handle_errors")+"\nhandle_errors {\nheader Content-Type application/json\n"+
		"respond `{\"error\":\"{http.auth.error.code}\",\"error_description\":\"Sorry.\"}`\n}")

// loggedIn expects a reply that is stamped with a token of the user 7.
func loggedIn(t *testing.T, c harness.Client, got harness.Reply) (access string) {
	t.Helper()
	access = strings.TrimPrefix(got.Header.Get("Authorization"), "Bearer ")
	harness.WantHeader(t, got.Header, "Cache-Control", "no-store")
	c.Get(t, "/events", access).PassedAs(t, harness.Identity{"Method": "token", "Source": "web", "User": "7"})
	return access
}

// loggedInWithFields also expects the tokens beside the reply's own fields.
func loggedInWithFields(t *testing.T, c harness.Client, got harness.Reply) {
	t.Helper()
	var body struct {
		harness.Grant
		ID int
	}
	if err := json.Unmarshal([]byte(got.Body), &body); err != nil || body.ID != 7 || body.Access != loggedIn(t, c, got) {
		t.Fatalf("%s, want the reply with its tokens: %v", got, err)
	}
	c.Logs.Forbid(body.Refresh)
	c.Granted(t, body.Renewing())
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
	s := harness.StartServer(t, loginSites)
	for name, c := range map[string]harness.Client{"HTTP1": s.Client, "HTTP2": s.OverHTTP2(t)} {
		t.Run(name, func(t *testing.T) {
			t.Run("fields", func(t *testing.T) { testLoginFields(t, c) })
			t.Run("unchanged", func(t *testing.T) { testLoginUnchanged(t, c) })
			t.Run("stamp", func(t *testing.T) { testLoginStampOnly(t, c) })
			t.Run("encode in front", func(t *testing.T) { testLoginEncoded(t, c.At("encoded.test")) })
			t.Run("encode behind", func(t *testing.T) { testLoginEncodedBehind(t, c.At("behind.test")) })
			t.Run("truncated", func(t *testing.T) { testLoginTruncated(t, c) })
		})
	}
}

func testLoginFields(t *testing.T, c harness.Client) {
	packed := map[string]string{"Content-Encoding": "gzip", "Etag": `"1"`, "Cache-Control": "public, max-age=60"}
	for name, canned := range map[string]cannedReply{
		"plain":        {body: loginSuccess},
		"chunked":      {body: loginSuccess, chunked: true},
		"gzip":         {body: harness.Gzipped(loginSuccess), header: packed},
		"chunked gzip": {body: harness.Gzipped("\uFEFF" + loginSuccess), header: packed, chunked: true},
		"trailer":      {body: loginSuccess, trailer: "8"},
		"at the limit": {body: paddedLogin(loginLimit)},
	} {
		t.Run(name, func(t *testing.T) {
			c.Upstream.Handle("/login", canned.ServeHTTP)
			got := c.Do(t, harness.Post("/login", nil).With("Accept-Encoding", "br, gzip"))
			loggedInWithFields(t, c, got)
			harness.WantHeader(t, got.Seen.Header, "Accept-Encoding", "gzip")
			harness.WantHeader(t, got.Header, "Content-Length", strconv.Itoa(len(got.Body)))
			for _, stale := range []string{"Content-Encoding", "Etag", "X-User"} {
				harness.WantHeader(t, got.Header, stale)
			}
		})
	}
}

func testLoginUnchanged(t *testing.T, c harness.Client) {
	const failure = "\uFEFF { \"ok\" : false, \"id\" : 7 }\r\n"
	packed := map[string]string{"Content-Encoding": "gzip", "Etag": `"1"`, "Set-Cookie": "tries=1", "Cache-Control": "private"}
	for name, canned := range map[string]cannedReply{
		"failure":             {body: failure},
		"chunked failure":     {body: failure, chunked: true},
		"gzip failure":        {body: harness.Gzipped(failure), header: packed},
		"failure and trailer": {body: failure, trailer: "7"},
		"401":                 {status: 401, body: loginSuccess},
		"redirect":            {status: 302, body: loginSuccess, header: map[string]string{"Location": "/home", "X-User": "7"}},
		"204":                 {status: 204},
		"over the limit":      {body: paddedLogin(loginLimit + 1)},
		"far over, chunked":   {body: paddedLogin(3 * loginLimit), chunked: true},
		"over once unpacked":  {body: harness.Gzipped(paddedLogin(loginLimit + 1)), header: packed},
	} {
		for _, path := range []string{"/login", "/by-header"} {
			t.Run(name+path, func(t *testing.T) {
				c.Upstream.Handle(path, canned.ServeHTTP)
				got := c.Do(t, harness.Post(path, nil).With("Accept-Encoding", "gzip"))
				if got.Status != max(canned.status, 200) || got.Body != canned.body || got.Trailer.Get("X-User") != canned.trailer {
					t.Errorf("%s with the trailer %q, want the upstream's reply", got, got.Trailer)
				}
				harness.WantHeader(t, got.Header, "Authorization")
				for name, value := range canned.header {
					harness.WantHeader(t, got.Header, name, value)
				}
				if canned.trailer != "" {
					harness.WantHeader(t, got.Header, "X-User")
				}
			})
		}
	}
}

func testLoginStampOnly(t *testing.T, c harness.Client) {
	named := map[string]string{"X-User": "7", "Cache-Control": "public"}
	for _, canned := range []cannedReply{{status: 204}, {body: "<p>Welcome"}, {body: paddedLogin(2 * loginLimit), chunked: true}} {
		canned.header = named
		c.Upstream.Handle("/by-header", canned.ServeHTTP)
		got := c.Do(t, harness.Post("/by-header", nil))
		if loggedIn(t, c, got); got.Status != max(canned.status, 200) || got.Body != canned.body {
			t.Errorf("%s, want the upstream's status and body", got)
		}
	}
	c.Upstream.Handle("/by-header", cannedReply{header: named, body: loginSuccess}.ServeHTTP)
	loggedIn(t, c, c.Do(t, harness.Request{Method: http.MethodHead, Path: "/by-header"}))
	if got := c.Do(t, harness.Request{Method: http.MethodHead, Path: "/login"}); got.Status != 401 || got.Seen != nil {
		t.Errorf("%s, want 401: only POST is a login", got)
	}
}

func testLoginEncoded(t *testing.T, c harness.Client) {
	c.Upstream.Handle("/login", cannedReply{body: harness.Gzipped(loginSuccess),
		header: map[string]string{"Content-Encoding": "gzip", "Content-Type": "application/json"}}.ServeHTTP)
	got := c.Do(t, harness.Post("/login", nil).With("Accept-Encoding", "gzip"))
	harness.WantHeader(t, got.Header, "Content-Encoding", "gzip")
	unpacked, err := gzip.NewReader(strings.NewReader(got.Body))
	harness.Must(t, err)
	body, err := io.ReadAll(unpacked)
	harness.Must(t, err)
	got.Body = string(body)
	loggedInWithFields(t, c, got)

	got = c.Do(t, harness.Post("/login", nil).With("Accept-Encoding", "zstd"))
	harness.WantHeader(t, got.Seen.Header, "Accept-Encoding", "identity")
	harness.WantHeader(t, got.Header, "Content-Encoding", "zstd")
	loggedIn(t, c, got)
}

func testLoginEncodedBehind(t *testing.T, c harness.Client) {
	c.Upstream.Handle("/login", cannedReply{body: loginSuccess, header: map[string]string{"Content-Type": "application/json"}}.ServeHTTP)
	for _, accepted := range []string{"zstd", "zstd, gzip"} {
		got := c.Do(t, harness.Post("/login", nil).With("Accept-Encoding", accepted))
		harness.WantHeader(t, got.Header, "Content-Encoding")
		loggedInWithFields(t, c, got)
	}
}

func testLoginTruncated(t *testing.T, c harness.Client) {
	header := map[string]string{"X-User": "7", "Content-Length": "100"}
	for _, path := range []string{"/login", "/by-header"} {
		c.Upstream.Handle(path, cannedReply{header: header, body: loginSuccess}.ServeHTTP)
		out, err := c.Build(harness.Post(path, nil), nil)
		harness.Must(t, err)
		if response, err := c.HTTP.Do(out); err == nil {
			_ = response.Body.Close()
			t.Errorf("%s got %s with Authorization %.10q, want a broken connection", path, response.Status, response.Header.Get("Authorization"))
		}
	}
}

func TestLoginKeepsAnotherHandlersChallenge(t *testing.T) {
	t.Parallel()
	// The hash is bcrypt's, of no known password.
	s := harness.StartServer(t, harness.Site("", harness.Guarded(loginRoutes)+"\nbasic_auth {\nsomeone $2a$04$"+strings.Repeat("a", 53)+"\n}"))
	if got := s.Do(t, harness.Post("/login", nil)); got.Status != 401 || !strings.HasPrefix(got.Header.Get("WWW-Authenticate"), "Basic") {
		t.Errorf("%s with the challenge %q, want that of basic_auth", got, got.Header.Get("WWW-Authenticate"))
	}
}
