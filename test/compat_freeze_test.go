package test

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
)

var freeze = flag.String("freeze", "", "make the fixtures of this new `version` in testdata/compat")

// frozenOptions has short lifetimes, so that a test which reads the real clock
// fails on the day that it is written.
const frozenOptions = `api_keys_file keys.toml
claim_header X-Plan plan
claim_header X-Email client_user_email
app web {
	public_token public_web
	secret %[1]s
	scopes read write
	exchange default
	connect
	lifetime 2m
	max_session 3m
}
app phone {
	public_token public_phone
	bind ip user_agent device
	max_session 3m
}
route /events {
	allow web web.secret phone
}
route /sources {
	allow web
	connects
}
route /login {
	login web {
		user id
		roles role
		claim plan plan
	}
}
`

// TestFreeze makes the fixtures of a new version. See testdata/compat/README.md.
func TestFreeze(t *testing.T) {
	if *freeze == "" {
		t.Skip("runs only with -freeze")
	}
	folder, err := filepath.Abs(filepath.Join("testdata", "compat", *freeze))
	must(t, err)
	if _, err := os.Stat(filepath.Join(folder, "file")); err == nil {
		t.Fatalf("%s is frozen already: name a new version", *freeze)
	}
	t.Run("config", func(t *testing.T) {
		enterCopyOf(t, filepath.Join(folder, "config"))
		adapted := adaptedCaddyfile(t)
		must(t, provision(t, adapted))
		var gateways []config.Gateway
		must(t, json.Unmarshal([]byte(asJSON(t, gatewaysIn(t, adapted))), &gateways))
		used := map[string]bool{}
		noteOptions(reflect.ValueOf(gateways), used)
		for option, isUsed := range used {
			if !isUsed {
				t.Errorf("the Caddyfile does not use %s", option)
			}
		}
		saveJSON(t, filepath.Join(folder, "config", "caddy.json"), json.RawMessage(adapted))
	})
	t.Run("file", func(t *testing.T) {
		s, into := newServer(t), filepath.Join(folder, "file")
		frozen := issueAll(t, s, into, "store file store.db")
		must(t, os.WriteFile(filepath.Join(into, "store.db.gz"), []byte(gzipped(string(fileBytes(t, s.path("store.db"))))), 0o600))
		s.copyTo(into, "store.db.es256.key")
		saveVerdicts(t, into, frozen, thawFile)
	})
	t.Run("redis", func(t *testing.T) {
		s, into, redis := newServer(t), filepath.Join(folder, "redis"), testkit.StartRedis(t, testkit.RedisOptions{})
		_, err := s.caddy("authgate", "keygen", "--signing", "signing.key")
		must(t, err)
		frozen := issueAll(t, s, into, "store redis "+redis.URL()+"\ntokens {\nissuer https://gateway.test\nsigning_key_file signing.key\n}")
		s.copyTo(into, "signing.key")
		const dump = "local all = {} for _, key in ipairs(redis.call('KEYS', '*')) do all[key] = redis.call('GET', key) end return cjson.encode(all)"
		var records map[string]string
		must(t, json.Unmarshal([]byte(redis.Do("EVAL", dump, "0")), &records))
		saveJSON(t, filepath.Join(into, "records.json"), records)
		saveVerdicts(t, into, frozen, thawRedis)
	})
}

// noteOptions records of each JSON field whether any value sets it.
func noteOptions(v reflect.Value, used map[string]bool) {
	switch v = reflect.Indirect(v); v.Kind() {
	case reflect.Slice:
		for i := range v.Len() {
			noteOptions(v.Index(i), used)
		}
	case reflect.Struct:
		for i := range v.NumField() {
			if field := v.Type().Field(i); field.Tag.Get("json") != "" {
				name := v.Type().Name() + "." + field.Name
				used[name] = used[name] || !v.Field(i).IsZero()
				noteOptions(v.Field(i), used)
			}
		}
	default:
	}
}

func (s *server) copyTo(folder, name string) {
	must(s.t, os.WriteFile(filepath.Join(folder, name), fileBytes(s.t, s.path(name)), 0o600))
}

func saveJSON[T any](t *testing.T, path string, value T) {
	text, err := json.MarshalIndent(value, "", "\t")
	must(t, err)
	must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must(t, os.WriteFile(path, append(text, '\n'), 0o600))
}

// saveVerdicts checks each status and code, and fills in the rest of the verdict.
func saveVerdicts(t *testing.T, folder string, frozen frozenStore, thaw func(*testing.T) config.Store) {
	enterCopyOf(t, folder)
	g := startFrozen(t, thaw(t), frozen.Now)
	frozen.Sessions = sessionsOf(t, g)
	for i, r := range frozen.Requests {
		got := r.sendTo(g)
		if got.Status != r.Want.Status || got.Error != r.Want.Error {
			t.Errorf("%s gets %+v, want %+v", r.Name, got, r.Want)
		}
		frozen.Requests[i].Want = got
	}
	saveJSON(t, filepath.Join(folder, "verdicts.json"), frozen)
}

func (f *frozenStore) expect(name string, r request, status int, code string) {
	r = r.with("User-Agent", cmp.Or(r.header.Get("User-Agent"), "compat"))
	if r.bearer != "" {
		r = r.with("Authorization", "Bearer "+r.bearer)
	}
	f.Requests = append(f.Requests, frozenRequest{
		Name: name, Method: cmp.Or(r.method, http.MethodGet), Path: r.path, From: "127.0.0.1", Header: r.header, Body: r.body,
		Want: verdict{Status: status, Error: code},
	})
}

// issueAll has the real server issue every kind of credential, and stops it.
func issueAll(t *testing.T, s *server, folder, store string) (f frozenStore) {
	issueKeys(t, s, &f)
	secret, hash := newAPIKey(t)
	shared := testkit.KeyFor(t, "HS256")
	s.start(gateway(fmt.Sprintf(frozenOptions, hash) + jwtBlock(t, "rotate 3m") + namedJWTBlock("shared", shared, "rotate 3m") + store))
	issueSessions(t, s, &f, secret)
	issueBound(t, s, &f)
	issueConnect(t, s, &f, secret)
	issueChains(t, s, &f, "default", testkit.KeyFor(t, "RS256"))
	issueChains(t, s, &f, "shared", shared)

	var settings config.Gateway
	must(t, json.Unmarshal([]byte(asJSON(t, gatewaysIn(t, []byte(s.admin("GET", "/config/", "")))[0])), &settings))
	settings.Store = nil
	saveJSON(t, filepath.Join(folder, "gateway.json"), settings)
	s.copyTo(folder, "keys.toml")
	s.stop()
	f.Now = time.Now().Add(30 * time.Second).UTC().Truncate(time.Second) // past the 10 s in which a reuse is a race
	return f
}

func issueKeys(t *testing.T, s *server, f *frozenStore) {
	old, oldHash := newAPIKey(t)
	reader, readerHash := newAPIKey(t)
	unknown, _ := newAPIKey(t)
	s.write("keys.toml", keyTable("old", oldHash)+"expires = 2020-01-31\n"+
		keyTable("reader", readerHash)+"roles = [\"reader\"]\nscopes = [\"reports:read\"]\nexpires = "+time.Now().Add(3*time.Minute).UTC().Format(time.RFC3339)+"\n")
	const held = "a-key-that-a-client-already-held"
	s.operate(t, held, "keygen", "--stdin", "--name", "held", "--file", "keys.toml")
	var made struct{ Key string }
	must(t, json.Unmarshal([]byte(s.operate(t, "", "keygen", "--json", "--name", "made", "--file", "keys.toml")), &made))
	f.expect("a key from keygen", callingWith(made.Key), 200, "")
	f.expect("a key of another form", callingWith(held), 200, "")
	f.expect("a key with roles and scopes", callingWith(reader), 200, "")
	f.expect("an expired key", callingWith(old), 401, "key_expired")
	f.expect("an unknown key", callingWith(unknown), 401, "invalid_credential")
}

func (s *server) revoke(body fields) { s.admin("POST", "/authgate/revoke", asJSON(s.t, body)) }

func issueSessions(t *testing.T, s *server, f *frozenStore, secret string) {
	vouching := func(user string) request {
		return post("/auth/upgrade", fields{"user_id": user, "roles": []string{"editor"}, "claims": fields{"plan": "gold"}}).as(secret)
	}
	anonymous := s.granted(t, post("/auth/upgrade", fields{"public_token": webToken, "client_user_id": "visitor"}))
	f.expect("an anonymous access token", anonymous.calling(), 200, "")
	f.expect("its refresh token", anonymous.renewing(), 200, "")
	f.expect("an expired access token", s.granted(t, post("/auth/upgrade", fields{"public_token": webToken, "expires_in": 1})).calling(), 401, "token_expired")

	vouched := s.granted(t, vouching("zoë"))
	child, revokedChild := s.granted(t, post("/auth/child", fields{"refresh_token": vouched.Refresh, "scope": "read"}).as(vouched.Access)), s.granted(t, vouched.askingForChild())
	s.revoke(fields{"token": revokedChild.Access})
	f.expect("a vouched access token", vouched.calling(), 200, "")
	f.expect("its child", child.calling(), 200, "")
	f.expect("its revoked child", revokedChild.calling(), 401, "token_revoked")
	f.expect("asking for another child", vouched.askingForChild(), 200, "")

	first := s.granted(t, upgrading())
	second := s.granted(t, first.renewing())
	f.expect("an access token that a renewal replaced", first.calling(), 401, "token_revoked")
	f.expect("the one that replaced it", second.calling(), 200, "")
	f.expect("a spent refresh token", first.renewing(), 401, "refresh_token_reused")

	ended, before := s.granted(t, upgrading()), s.granted(t, vouching("bob"))
	s.revoke(fields{"token": ended.Refresh})
	s.revoke(fields{"user": "bob", "source": "web"})
	f.expect("the access token of a revoked session", ended.calling(), 401, "token_revoked")
	f.expect("its refresh token", ended.renewing(), 401, "invalid_credential")
	f.expect("the access token of a revoked user", before.calling(), 401, "token_revoked")
	f.expect("its refresh token", before.renewing(), 401, "token_revoked")
	f.expect("that user's later session", s.granted(t, vouching("bob")).calling(), 200, "")

	backend := post("/auth/token", fields{"grant_type": "client_credentials", "client_id": "web", "client_secret": secret, "scope": "write"})
	f.expect("a token of client credentials", s.granted(t, backend).calling(), 200, "")

	jwt := token(t, testkit.Claims{"exp": in(2 * time.Minute), "roles": []string{"analyst"}})
	revokedJWT := token(t, testkit.Claims{"exp": in(2 * time.Minute)})
	f.expect("an exchanged token", s.granted(t, exchangeOf(jwt)).calling(), 200, "")
	f.expect("one whose JWT was revoked", s.granted(t, exchangeOf(revokedJWT)).calling(), 401, "token_revoked")
	s.revoke(fields{"token": revokedJWT})

	s.upstream.handle("/login", answering(`{"id":7,"role":"Member","plan":"free"}`))
	var loggedIn grant
	must(t, json.Unmarshal([]byte(s.do(t, post("/login", nil)).body), &loggedIn))
	f.expect("the access token of a login", loggedIn.calling(), 200, "")
	f.expect("its refresh token", loggedIn.renewing(), 200, "")
}

func issueBound(t *testing.T, s *server, f *frozenStore) {
	on := func(device string, r request) request {
		return r.with("User-Agent", "phone").with("X-Device-Id", device)
	}
	bound := s.granted(t, on("mine", post("/auth/upgrade", fields{"public_token": "public_phone"})))
	f.expect("a bound token", on("mine", bound.calling()), 200, "")
	f.expect("it, on another device", on("other", bound.calling()), 406, "binding_mismatch")
	f.expect("it, with another user agent", bound.calling().with("X-Device-Id", "mine"), 406, "binding_mismatch")
	f.expect("it, from another address", on("mine", bound.calling()), 406, "binding_mismatch")
	f.Requests[len(f.Requests)-1].From = "192.0.2.1"
	f.expect("its refresh token, on another device", on("other", bound.renewing()), 406, "binding_mismatch")
	f.expect("its refresh token", on("mine", bound.renewing()), 200, "")
}

func issueConnect(t *testing.T, s *server, f *frozenStore, secret string) {
	asking := func(kind, user string) request {
		return post("/auth/connect/token", fields{
			"client_id": "web", "client_secret": secret, "type": kind, "client_user_id": user, "client_user_email": user + "@example.com",
		})
	}
	var waiting, connected connectGrant
	s.do(t, asking("session", "waiting")).answered(t, &waiting)
	s.do(t, asking("session", "connected")).answered(t, &connected)
	s.do(t, post("/sources", nil).as(connected.Session)).passed(t)
	s.do(t, asking("id", "connected")).answered(t, &connected)
	f.expect("a connect session token", grant{Access: waiting.Session}.calling(), 200, "")
	f.expect("a connect id token", grant{Access: connected.ID}.calling(), 200, "")
	f.expect("a session for a user who has not connected", asking("session", "waiting"), 200, "")
	f.expect("an id token for that user", asking("id", "waiting"), 404, "not_found")
	f.expect("a session for a user who has connected", asking("session", "connected"), 403, "forbidden")
	f.expect("an id token for that user", asking("id", "connected"), 200, "")
}

func issueChains(t *testing.T, s *server, f *frozenStore, source string, key testkit.Key) {
	rotating := func(jwt string) request { return post("/auth/rotate", nil).as(jwt) }
	chain := func(user string) (first, successor string) {
		first = tokenOf(t, key, testkit.Claims{"sub": user, "exp": in(2 * time.Minute), "plan": "gold"})
		return first, s.granted(t, rotating(first)).Access
	}
	named := func(name string) string { return source + ": " + name }
	first, successor := chain("carol")
	f.expect(named("a rotated JWT"), callingWith(first), 200, "")
	f.expect(named("rotating it again"), rotating(first), 401, "already_rotated")
	f.expect(named("its successor"), callingWith(successor), 200, "")
	f.expect(named("rotating the successor"), rotating(successor), 200, "")

	first, successor = chain("carol")
	s.revoke(fields{"token": successor})
	f.expect(named("the first JWT of a revoked chain"), callingWith(first), 401, "token_revoked")
	f.expect(named("its successor"), callingWith(successor), 401, "token_revoked")

	first, successor = chain("dave")
	s.revoke(fields{"user": "dave", "source": source})
	f.expect(named("the JWT of a revoked user"), callingWith(first), 401, "token_revoked")
	f.expect(named("its successor"), callingWith(successor), 401, "token_revoked")
	later := tokenOf(t, key, testkit.Claims{"sub": "dave", "iat": in(10 * time.Second), "exp": in(2 * time.Minute)})
	f.expect(named("that user's later JWT"), callingWith(later), 200, "")
}
