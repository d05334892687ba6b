package test

import (
	"bufio"
	"encoding/base64"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/authgate/authgate/internal/testkit"
)

const (
	// headroom is all the memory that a server may add to what it started with.
	headroom = 96 << 20
	mebibyte = 1 << 20
)

// startCapped runs a server that dies if it reads a large input whole.
func startCapped(t *testing.T, s *server, caddyfile string) {
	t.Helper()
	s.env = append(s.env, "GOMAXPROCS=2") // the stacks of threads count too
	s.start(caddyfile)
	if raceDetectorIsOn() { // its own memory is many times the server's
		return
	}
	pid := s.process.Process.Pid
	limit := uint64(numberAfter(t, "VmData:", string(fileBytes(t, fmt.Sprintf("/proc/%d/status", pid))))<<10 + headroom)
	must(t, unix.Prlimit(pid, unix.RLIMIT_DATA, &unix.Rlimit{Cur: limit, Max: limit}, nil))
}

// gzipBomb is under 1 MiB, and unpacks to 512 MiB of spaces.
func gzipBomb() string { return strings.Repeat(gzipped(strings.Repeat(" ", mebibyte)), 512) }

func nested(depth int) string {
	return strings.Repeat(`{"a":`, depth) + "1" + strings.Repeat("}", depth)
}

// pour writes until the reader has left.
func pour(w io.Writer, piece string) {
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		if _, err := io.WriteString(w, piece); err != nil {
			return
		}
	}
}

// endless sends a head and then a piece again and again, and reads the answer meanwhile.
func (c client) endless(t *testing.T, head, piece string) reply {
	t.Helper()
	conn, err := net.DialTimeout("tcp", c.address, patience)
	must(t, err)
	defer func() { _ = conn.Close() }()
	must(t, conn.SetDeadline(time.Now().Add(patience/2)))
	_, err = io.WriteString(conn, strings.ReplaceAll(head, "\n", "\r\n"))
	must(t, err)
	go pour(conn, piece)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	must(t, err)
	defer func() { _ = response.Body.Close() }()
	got, err := c.read(head, "", response)
	must(t, err)
	return got
}

func TestLimitsOfRequests(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	secret, hash := newAPIKey(t)
	startCapped(t, s, gateway(webApp("connect\nrate_limit off\nsecret "+hash)+jwtBlock(t, "")))

	t.Run("credential", func(t *testing.T) {
		sending := func(size int) request { return callingWith(strings.Repeat("k", size)) }
		s.do(t, sending(257)).refused(t, 401, "invalid_credential")
		if got := s.do(t, sending(15<<10)); got.status != 401 {
			t.Errorf("%s, want 401", got)
		}
		s.do(t, sending(16<<10+1)).refused(t, 431, "too_large")
		s.get(t, "/", token(t, testkit.Claims{"pad": strings.Repeat("x", 11<<10)})).passedAs(t, alice)
		s.get(t, "/", token(t, testkit.Claims{"pad": strings.Repeat("x", 12<<10)})).refused(t, 431, "too_large")
	})
	t.Run("nesting", func(t *testing.T) {
		withDepth := func(depth int) string {
			var inner any = 1
			for range depth - 1 {
				inner = []any{inner}
			}
			return token(t, testkit.Claims{"deep": inner})
		}
		s.get(t, "/", withDepth(32)).passedAs(t, alice)
		s.get(t, "/", withDepth(33)).refused(t, 401, "invalid_credential")
		s.get(t, "/", withDepth(5000)).refused(t, 401, "invalid_credential")
		r := upgrading()
		r.body = `{"public_token":"` + webToken + `","deep":` + nested(31) + "}"
		s.granted(t, r)
		for _, deep := range []string{nested(32), nested(10_000)} {
			r.body = `{"public_token":"` + webToken + `","deep":` + deep + "}"
			s.do(t, r).refused(t, 400, "invalid_request")
		}
	})
	t.Run("body", func(t *testing.T) {
		r := upgrading()
		r.body += strings.Repeat(" ", 64<<10-len(r.body))
		s.granted(t, r)
		r.body += " "
		s.do(t, r).refused(t, 413, "too_large")
		s.overHTTP2(t).do(t, r).refused(t, 413, "too_large")
		r.body = gzipBomb()[:60<<10]
		s.do(t, r.with("Content-Encoding", "gzip")).refused(t, 400, "invalid_request")
	})
	for _, endpoint := range []string{"upgrade", "renew", "child", "revoke", "token", "connect/token"} {
		t.Run("endless body to "+endpoint, func(t *testing.T) {
			head := "POST /auth/" + endpoint + " HTTP/1.1\nHost: " + s.host + "\nContent-Type: application/json\nAuthorization: Bearer " + s.granted(t, upgrading()).Access + "\n"
			spaces := strings.Repeat(" ", 0x1000)
			s.endless(t, head+"Transfer-Encoding: chunked\n\n", "1000\r\n"+spaces+"\r\n").refused(t, 413, "too_large")
			s.endless(t, head+"Content-Length: 1000000000000\n\n", spaces).refused(t, 413, "too_large")
		})
	}
	t.Run("fields", func(t *testing.T) {
		connecting := func(name, value string) request {
			body := fields{"client_id": "web", "client_secret": secret, "type": "session", "client_user_id": name, "client_user_email": "a@example.com"}
			body[name] = value
			return post("/auth/connect/token", body)
		}
		vouching := func(name, value string) request { return post("/auth/upgrade", fields{name: value}).as(secret) }
		for _, c := range []struct {
			sending func(name, value string) request
			name    string
			limit   int
		}{
			{vouching, "user_id", 1024},
			{vouching, "client_user_id", 1024},
			{vouching, "device_id", 1024},
			{connecting, "client_user_id", 8<<10 - len(`""`)},
			{connecting, "client_user_email", 1<<10 - len(`""`)},
		} {
			s.do(t, c.sending(c.name, strings.Repeat("x", c.limit))).answered(t, new(grant))
			s.do(t, c.sending(c.name, strings.Repeat("x", c.limit+3))).refused(t, 400, "invalid_request")
		}
		s.granted(t, post("/auth/upgrade", fields{"public_token": webToken, "expires_in": 1<<31 - 1}))
		s.do(t, post("/auth/upgrade", fields{"public_token": webToken, "expires_in": int64(1) << 31})).refused(t, 400, "invalid_request")
	})
	t.Run("endless body to the admin API", func(t *testing.T) {
		admin := s.adminListener(t)
		head := "POST /authgate/revoke HTTP/1.1\nHost: " + admin.host + "\nContent-Type: application/json\nContent-Length: 1000000000000\n\n" + `{"token":"`
		if got := admin.endless(t, head, strings.Repeat("x", 4096)); got.status != 400 {
			t.Errorf("%s, want 400", got)
		}
	})
}

// Such a reply starts no session, and reaches the client as it is.
func TestLimitsOfLoginReplies(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	startCapped(t, s, gateway(loginRoutes))
	padded := func(size int) string { return loginSuccess + strings.Repeat(" ", size-len(loginSuccess)) }
	s.upstream.handle("/login", answering(padded(loginLimit)))
	s.loggedIn(t, s.do(t, post("/login", nil)))
	for name, c := range map[string]struct{ encoding, body string }{
		"one byte over":         {"identity", padded(loginLimit + 1)},
		"one byte over, packed": {"gzip", gzipped(padded(loginLimit + 1))},
		"gzip bomb":             {"gzip", gzipped(loginSuccess) + gzipBomb()},
		"nesting":               {"identity", `{"ok":true,"id":7,"deep":` + nested(150_000) + "}"},
	} {
		s.upstream.handle("/login", func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Encoding", c.encoding)
			answering(c.body)(w, r)
		})
		got := s.do(t, post("/login", nil).with("Accept-Encoding", "gzip"))
		if got.status != 200 || got.body != c.body || got.header.Get("Authorization") != "" {
			t.Errorf("%s: %s, want the upstream's reply and no token", name, got)
		}
	}

	s.upstream.handle("/login", func(w http.ResponseWriter, r *http.Request) {
		answering(loginSuccess)(w, r)
		pour(w, strings.Repeat(" ", 64<<10))
	})
	out, err := s.build(post("/login", nil), nil)
	must(t, err)
	response, err := s.http.Do(out)
	must(t, err)
	defer func() { _ = response.Body.Close() }()
	wantHeader(t, response.Header, "Authorization")
	_, err = io.CopyN(io.Discard, response.Body, 2*headroom)
	must(t, err)
}

func TestLimitsOfKeyDocuments(t *testing.T) {
	t.Parallel()
	good := publishing(t, "known")
	cases := map[string]struct {
		answer http.HandlerFunc
		cause  string
	}{
		"over": {func(w http.ResponseWriter, r *http.Request) {
			good(w, r)
			answering(strings.Repeat(" ", mebibyte))(w, r)
		}, "larger than 1 MiB"},
		"endless": {func(w http.ResponseWriter, r *http.Request) {
			good(w, r)
			pour(w, strings.Repeat(" ", 4096))
		}, "larger than 1 MiB"},
		"bomb": {func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Encoding", "gzip")
			answering(gzipBomb())(w, r)
		}, "larger than 1 MiB"},
		"header": {func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("X-Pad", strings.Repeat("x", mebibyte))
			good(w, r)
		}, "headers exceeded"},
		"nesting": {answering(`{"keys":` + strings.Repeat("[", mebibyte-8)), ""},
		"rsa":     {answering(`{"keys":[` + rsaJWK(4_000_000) + `]}`), "4000000 bits"},
	}
	s, sites, urls := newServer(t), "", map[string]string{}
	for name, c := range cases {
		urls[name] = newKeyServer(t, c.answer).url + "/" + name
		sites += site(name+".test", guarded(fetchingBlock(urls[name], "")))
	}
	startCapped(t, s, site("", "respond ready"))
	must(t, s.tryLoad(t, sites))
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			s.at(name+".test").get(t, "/", tokenWithID(t, "known")).refused(t, 503, "unavailable")
			s.logs.await(t, urls[name], `"error":`, c.cause)
		})
	}
}

func rsaJWK(bits int) string {
	modulus := base64.RawURLEncoding.EncodeToString([]byte(strings.Repeat("\xff", bits/8)))
	return `{"kty":"RSA","kid":"known","e":"AQAB","n":"` + modulus + `"}`
}

// Such a file fails the load, and the running config goes on.
func TestLimitsOfFiles(t *testing.T) {
	t.Parallel()
	s := newServer(t)
	key, hash := newAPIKey(t)
	s.write("keys.toml", keyTable("pipeline", hash))
	startCapped(t, s, gateway("api_keys_file keys.toml"))
	sparse := func(name string, size int64) {
		s.write(name, "")
		must(t, os.Truncate(s.path(name), size))
	}
	for _, name := range []string{"huge", "toml/moose.config.toml", "env/.env"} {
		sparse(name, 4<<30)
	}
	sparse("over", mebibyte+1)
	sparse("over.toml", 128*mebibyte+1)
	s.write("small.jwk", rsaJWK(2040))
	s.write("large.jwk", rsaJWK(16392))
	s.write("lists.toml", "a = "+strings.Repeat("[", 8*mebibyte))
	s.write("lists/moose.config.toml", "a = "+strings.Repeat("[", mebibyte-4))
	s.write("dots.toml", strings.Repeat("a.", 100_000)+"a = 1")
	s.write("tables/moose.config.toml", "a = "+strings.Repeat("{a=", 100_000))
	jwt := func(option string) string { return "jwt {\nissuer https://issuer.test/\naudience a\n" + option + "\n}" }
	const tooLarge, tooDeep = "too large", "nested"
	for _, c := range []struct{ options, cause string }{
		{jwt("key_file over"), tooLarge},
		{jwt("key_file huge"), tooLarge},
		{jwt("key_file /dev/zero"), "regular file"},
		{jwt("key_file small.jwk"), "2040 bits"},
		{jwt("key_file large.jwk"), "16392 bits"},
		{jwt("ca_file huge"), tooLarge},
		{jwt("secret {file../over}"), tooLarge},
		{jwt("secret {file./dev/zero}"), "regular file"},
		{webApp("") + "tokens {\nsigning_key_file huge\n}", tooLarge},
		{"moose toml", tooLarge},
		{"moose env", tooLarge},
		{"api_keys_file over.toml", tooLarge},
		{"api_keys_file huge", tooLarge},
		{"api_keys_file /dev/zero", "regular file"},
		{"moose lists", tooDeep},
		{"moose tables", tooDeep},
		{"api_keys_file lists.toml", tooDeep},
		{"api_keys_file dots.toml", tooDeep},
	} {
		if err := s.tryLoad(t, gateway(c.options)); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%q gave %.600v, want %q", c.options, err, c.cause)
		}
	}
	must(t, os.Rename(s.path("huge"), s.path("keys.toml")))
	s.logs.await(t, "keeping the previous keys", tooLarge)
	s.get(t, "/", key).passedAs(t, keyHolder("pipeline"))
}
