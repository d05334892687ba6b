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
	"github.com/authgate/authgate/test/harness"
)

const (
	// headroom is all the memory that a server may add to what it started with.
	headroom = 96 << 20
	mebibyte = 1 << 20
)

// startCapped runs a server that dies if it reads a large input whole.
func startCapped(t *testing.T, s *harness.Server, caddyfile string) {
	t.Helper()
	s.Env = append(s.Env, "GOMAXPROCS=2") // the stacks of threads count too
	s.Start(caddyfile)
	if harness.RaceDetectorIsOn() { // its own memory is many times the server's
		return
	}
	pid := s.Process.Process.Pid
	limit := uint64(harness.NumberAfter(t, "VmData:", string(harness.FileBytes(t, fmt.Sprintf("/proc/%d/status", pid))))<<10 + headroom)
	harness.Must(t, unix.Prlimit(pid, unix.RLIMIT_DATA, &unix.Rlimit{Cur: limit, Max: limit}, nil))
}

// gzipBomb is under 1 MiB, and unpacks to 512 MiB of spaces.
func gzipBomb() string { return strings.Repeat(harness.Gzipped(strings.Repeat(" ", mebibyte)), 512) }

func nested(depth int) string {
	return strings.Repeat(`{"a":`, depth) + "1" + strings.Repeat("}", depth)
}

// pour writes until the reader has left.
func pour(w io.Writer, piece string) {
	for deadline := time.Now().Add(harness.Patience); time.Now().Before(deadline); {
		if _, err := io.WriteString(w, piece); err != nil {
			return
		}
	}
}

// sendEndless sends a head and then a piece again and again, and reads the answer meanwhile.
func sendEndless(t *testing.T, c harness.Client, head, piece string) harness.Reply {
	t.Helper()
	conn, err := net.DialTimeout("tcp", c.Address, harness.Patience)
	harness.Must(t, err)
	defer func() { _ = conn.Close() }()
	harness.Must(t, conn.SetDeadline(time.Now().Add(harness.Patience/2)))
	_, err = io.WriteString(conn, strings.ReplaceAll(head, "\n", "\r\n"))
	harness.Must(t, err)
	go pour(conn, piece)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	harness.Must(t, err)
	defer func() { _ = response.Body.Close() }()
	got, err := c.Read(head, "", response)
	harness.Must(t, err)
	return got
}

func TestLimitsOfRequests(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	secret, hash := harness.NewAPIKey(t)
	startCapped(t, s, harness.Gateway(harness.WebApp("connect\nrate_limit off\nsecret "+hash)+harness.JWTBlock(t, "")))

	t.Run("credential", func(t *testing.T) {
		sending := func(size int) harness.Request { return harness.CallingWith(strings.Repeat("k", size)) }
		s.Do(t, sending(257)).Refused(t, 401, "invalid_credential")
		if got := s.Do(t, sending(15<<10)); got.Status != 401 {
			t.Errorf("%s, want 401", got)
		}
		s.Do(t, sending(16<<10+1)).Refused(t, 431, "too_large")
		s.Get(t, "/", harness.Token(t, testkit.Claims{"pad": strings.Repeat("x", 11<<10)})).PassedAs(t, harness.Alice)
		s.Get(t, "/", harness.Token(t, testkit.Claims{"pad": strings.Repeat("x", 12<<10)})).Refused(t, 431, "too_large")
	})
	t.Run("nesting", func(t *testing.T) {
		withDepth := func(depth int) string {
			var inner any = 1
			for range depth - 1 {
				inner = []any{inner}
			}
			return harness.Token(t, testkit.Claims{"deep": inner})
		}
		s.Get(t, "/", withDepth(32)).PassedAs(t, harness.Alice)
		s.Get(t, "/", withDepth(33)).Refused(t, 401, "invalid_credential")
		s.Get(t, "/", withDepth(5000)).Refused(t, 401, "invalid_credential")
		r := harness.Upgrading()
		r.Body = `{"public_token":"` + harness.WebToken + `","deep":` + nested(31) + "}"
		s.Granted(t, r)
		for _, deep := range []string{nested(32), nested(10_000)} {
			r.Body = `{"public_token":"` + harness.WebToken + `","deep":` + deep + "}"
			s.Do(t, r).Refused(t, 400, "invalid_request")
		}
	})
	t.Run("body", func(t *testing.T) {
		r := harness.Upgrading()
		r.Body += strings.Repeat(" ", 64<<10-len(r.Body))
		s.Granted(t, r)
		r.Body += " "
		s.Do(t, r).Refused(t, 413, "too_large")
		s.OverHTTP2(t).Do(t, r).Refused(t, 413, "too_large")
		r.Body = gzipBomb()[:60<<10]
		s.Do(t, r.With("Content-Encoding", "gzip")).Refused(t, 400, "invalid_request")
	})
	for _, endpoint := range []string{"upgrade", "renew", "child", "revoke", "token", "connect/token"} {
		t.Run("endless body to "+endpoint, func(t *testing.T) {
			head := "POST /auth/" + endpoint + " HTTP/1.1\nHost: " + s.Host + "\nContent-Type: application/json\nAuthorization: Bearer " + s.Granted(t, harness.Upgrading()).Access + "\n"
			spaces := strings.Repeat(" ", 0x1000)
			sendEndless(t, s.Client, head+"Transfer-Encoding: chunked\n\n", "1000\r\n"+spaces+"\r\n").Refused(t, 413, "too_large")
			sendEndless(t, s.Client, head+"Content-Length: 1000000000000\n\n", spaces).Refused(t, 413, "too_large")
		})
	}
	t.Run("fields", func(t *testing.T) {
		connecting := func(name, value string) harness.Request {
			body := harness.Fields{"client_id": "web", "client_secret": secret, "type": "session", "client_user_id": name, "client_user_email": "a@example.com"}
			body[name] = value
			return harness.Post("/auth/connect/token", body)
		}
		vouching := func(name, value string) harness.Request {
			return harness.Post("/auth/upgrade", harness.Fields{name: value}).As(secret)
		}
		for _, c := range []struct {
			sending func(name, value string) harness.Request
			name    string
			limit   int
		}{
			{vouching, "user_id", 1024},
			{vouching, "client_user_id", 1024},
			{vouching, "device_id", 1024},
			{connecting, "client_user_id", 8<<10 - len(`""`)},
			{connecting, "client_user_email", 1<<10 - len(`""`)},
		} {
			s.Do(t, c.sending(c.name, strings.Repeat("x", c.limit))).Answered(t, new(harness.Grant))
			s.Do(t, c.sending(c.name, strings.Repeat("x", c.limit+3))).Refused(t, 400, "invalid_request")
		}
		s.Granted(t, harness.Post("/auth/upgrade", harness.Fields{"public_token": harness.WebToken, "expires_in": 1<<31 - 1}))
		s.Do(t, harness.Post("/auth/upgrade", harness.Fields{"public_token": harness.WebToken, "expires_in": int64(1) << 31})).Refused(t, 400, "invalid_request")
	})
	t.Run("endless body to the admin API", func(t *testing.T) {
		admin := s.AdminListener(t)
		head := "POST /authgate/revoke HTTP/1.1\nHost: " + admin.Host + "\nContent-Type: application/json\nContent-Length: 1000000000000\n\n" + `{"token":"`
		if got := sendEndless(t, admin, head, strings.Repeat("x", 4096)); got.Status != 400 {
			t.Errorf("%s, want 400", got)
		}
	})
}

// Such a reply starts no session, and reaches the client as it is.
func TestLimitsOfLoginReplies(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	startCapped(t, s, harness.Gateway(loginRoutes))
	padded := func(size int) string { return loginSuccess + strings.Repeat(" ", size-len(loginSuccess)) }
	s.Upstream.Handle("/login", harness.Answering(padded(loginLimit)))
	loggedIn(t, s.Client, s.Do(t, harness.Post("/login", nil)))
	for name, c := range map[string]struct{ encoding, body string }{
		"one byte over":         {"identity", padded(loginLimit + 1)},
		"one byte over, packed": {"gzip", harness.Gzipped(padded(loginLimit + 1))},
		"gzip bomb":             {"gzip", harness.Gzipped(loginSuccess) + gzipBomb()},
		"nesting":               {"identity", `{"ok":true,"id":7,"deep":` + nested(150_000) + "}"},
	} {
		s.Upstream.Handle("/login", func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Encoding", c.encoding)
			harness.Answering(c.body)(w, r)
		})
		got := s.Do(t, harness.Post("/login", nil).With("Accept-Encoding", "gzip"))
		if got.Status != 200 || got.Body != c.body || got.Header.Get("Authorization") != "" {
			t.Errorf("%s: %s, want the upstream's reply and no token", name, got)
		}
	}

	s.Upstream.Handle("/login", func(w http.ResponseWriter, r *http.Request) {
		harness.Answering(loginSuccess)(w, r)
		pour(w, strings.Repeat(" ", 64<<10))
	})
	out, err := s.Build(harness.Post("/login", nil), nil)
	harness.Must(t, err)
	response, err := s.HTTP.Do(out)
	harness.Must(t, err)
	defer func() { _ = response.Body.Close() }()
	harness.WantHeader(t, response.Header, "Authorization")
	_, err = io.CopyN(io.Discard, response.Body, 2*headroom)
	harness.Must(t, err)
}

func TestLimitsOfKeyDocuments(t *testing.T) {
	t.Parallel()
	good := harness.Publishing(t, "known")
	cases := map[string]struct {
		answer http.HandlerFunc
		cause  string
	}{
		"over": {func(w http.ResponseWriter, r *http.Request) {
			good(w, r)
			harness.Answering(strings.Repeat(" ", mebibyte))(w, r)
		}, "larger than 1 MiB"},
		"endless": {func(w http.ResponseWriter, r *http.Request) {
			good(w, r)
			pour(w, strings.Repeat(" ", 4096))
		}, "larger than 1 MiB"},
		"bomb": {func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Encoding", "gzip")
			harness.Answering(gzipBomb())(w, r)
		}, "larger than 1 MiB"},
		"header": {func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("X-Pad", strings.Repeat("x", mebibyte))
			good(w, r)
		}, "headers exceeded"},
		"nesting": {harness.Answering(`{"keys":` + strings.Repeat("[", mebibyte-8)), ""},
		"rsa":     {harness.Answering(`{"keys":[` + rsaJWK(4_000_000) + `]}`), "4000000 bits"},
	}
	s, sites, urls := harness.NewServer(t), "", map[string]string{}
	for name, c := range cases {
		urls[name] = harness.NewKeyServer(t, c.answer).URL + "/" + name
		sites += harness.Site(name+".test", harness.Guarded(harness.FetchingBlock(urls[name], "")))
	}
	startCapped(t, s, harness.Site("", "respond ready"))
	harness.Must(t, s.TryLoad(t, sites))
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			s.At(name+".test").Get(t, "/", harness.TokenWithID(t, "known")).Refused(t, 503, "unavailable")
			s.Logs.Await(t, urls[name], `"error":`, c.cause)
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
	s := harness.NewServer(t)
	key, hash := harness.NewAPIKey(t)
	s.Write("keys.toml", harness.KeyTable("pipeline", hash))
	startCapped(t, s, harness.Gateway("api_keys_file keys.toml"))
	sparse := func(name string, size int64) {
		s.Write(name, "")
		harness.Must(t, os.Truncate(s.Path(name), size))
	}
	for _, name := range []string{"huge", "toml/moose.config.toml", "env/.env"} {
		sparse(name, 4<<30)
	}
	sparse("over", mebibyte+1)
	sparse("over.toml", 128*mebibyte+1)
	s.Write("small.jwk", rsaJWK(2040))
	s.Write("large.jwk", rsaJWK(16392))
	s.Write("lists.toml", "a = "+strings.Repeat("[", 8*mebibyte))
	s.Write("lists/moose.config.toml", "a = "+strings.Repeat("[", mebibyte-4))
	s.Write("dots.toml", strings.Repeat("a.", 100_000)+"a = 1")
	s.Write("tables/moose.config.toml", "a = "+strings.Repeat("{a=", 100_000))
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
		{harness.WebApp("") + "tokens {\nsigning_key_file huge\n}", tooLarge},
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
		if err := s.TryLoad(t, harness.Gateway(c.options)); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%q gave %.600v, want %q", c.options, err, c.cause)
		}
	}
	harness.Must(t, os.Rename(s.Path("huge"), s.Path("keys.toml")))
	s.Logs.Await(t, "keeping the previous keys", tooLarge)
	s.Get(t, "/", key).PassedAs(t, harness.KeyHolder("pipeline"))
}
