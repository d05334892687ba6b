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
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
	"github.com/authgate/authgate/test/harness"
)

var freeze = flag.String("freeze", "", "make the fixtures of this new `version` in testdata/compat")

// frozenOptions has short lifetimes, so that a test which reads the real clock
// fails on the day that it is written.
const frozenOptions = `api_keys_file keys.toml
claim_header X-Plan plan
claim_header X-Regions regions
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
app patient {
	public_token public_patient
	lifetime 2m
	max_idle 2m
	retry_window 2m
}
app reset {
	public_token public_reset
	max_session 3m
}
route /events {
	allow web web.secret phone patient reset
}
route /quota/caller {
	allow jwt api_key web
	rate_limit 1/d {
		shared
	}
}
route /quota/address public {
	rate_limit 1/d {
		shared
	}
}
route /quota/tenant {
	rate_limit 3/d {
		per tenant
		shared
	}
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
	harness.Must(t, err)
	if _, err := os.Stat(filepath.Join(folder, "file")); err == nil {
		t.Fatalf("%s is frozen already: name a new version", *freeze)
	}
	t.Run("config", func(t *testing.T) {
		enterCopyOf(t, filepath.Join(folder, "config"))
		adapted := adaptedCaddyfile(t)
		harness.Must(t, provision(t, adapted))
		var gateways []config.Gateway
		harness.Must(t, json.Unmarshal([]byte(harness.AsJSON(t, gatewaysIn(t, adapted))), &gateways))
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
		s, into := harness.NewServer(t), filepath.Join(folder, "file")
		frozen := issueAll(t, s, into, "store file store.db")
		harness.Must(t, os.WriteFile(filepath.Join(into, "store.db.gz"), []byte(harness.Gzipped(string(harness.FileBytes(t, s.Path("store.db"))))), 0o600))
		copyOut(s, into, "store.db.es256.key")
		saveVerdicts(t, into, frozen, thawFile)
	})
	t.Run("redis", func(t *testing.T) {
		s, into, redis := harness.NewServer(t), filepath.Join(folder, "redis"), testkit.StartRedis(t, testkit.RedisOptions{})
		_, err := s.Caddy("authgate", "keygen", "--signing", "signing.key")
		harness.Must(t, err)
		frozen := issueAll(t, s, into, "store redis "+redis.URL()+"\ntokens {\nissuer https://gateway.test\nsigning_key_file signing.key\n}")
		copyOut(s, into, "signing.key")
		const dump = "local all = {} for _, key in ipairs(redis.call('KEYS', '*')) do all[key] = redis.call('GET', key) end return cjson.encode(all)"
		var records map[string]string
		harness.Must(t, json.Unmarshal([]byte(redis.Do("EVAL", dump, "0")), &records))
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

func copyOut(s *harness.Server, folder, name string) {
	harness.Must(s.T, os.WriteFile(filepath.Join(folder, name), harness.FileBytes(s.T, s.Path(name)), 0o600))
}

func saveJSON[T any](t *testing.T, path string, value T) {
	text, err := json.MarshalIndent(value, "", "\t")
	harness.Must(t, err)
	harness.Must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	harness.Must(t, os.WriteFile(path, append(text, '\n'), 0o600))
}

// saveVerdicts checks each status and code, and fills in the rest of the verdict.
func saveVerdicts(t *testing.T, folder string, frozen frozenStore, thaw func(*testing.T) config.Store) {
	enterCopyOf(t, folder)
	g := startFrozen(t, thaw(t), frozen)
	frozen.Sessions, frozen.Keys = sessionsOf(t, g), keysOf(t, g)
	for i, r := range frozen.Requests {
		got := r.sendTo(t, g)
		if got.Status != r.Want.Status || got.Error != r.Want.Error {
			t.Errorf("%s gets %+v, want %+v", r.Name, got, r.Want)
		}
		frozen.Requests[i].Want = got
	}
	saveJSON(t, filepath.Join(folder, "verdicts.json"), frozen)
}

func (f *frozenStore) expect(name string, r harness.Request, status int, code string) *frozenRequest {
	r = r.With("User-Agent", cmp.Or(r.Header.Get("User-Agent"), "compat"))
	if r.Bearer != "" {
		r = r.With("Authorization", "Bearer "+r.Bearer)
	}
	f.Requests = append(f.Requests, frozenRequest{
		Name: name, Method: cmp.Or(r.Method, http.MethodGet), Path: r.Path, From: "127.0.0.1", Header: r.Header, Body: r.Body,
		Want: verdict{Status: status, Error: code},
	})
	return &f.Requests[len(f.Requests)-1]
}

// issueAll has the real server issue every kind of credential, and stops it.
func issueAll(t *testing.T, s *harness.Server, folder, store string) (f frozenStore) {
	limitedKey, usedKeys := issueKeys(t, s, &f)
	secret, hash := harness.NewAPIKey(t)
	shared, provider := testkit.KeyFor(t, "HS256"), gatetest.StartIntrospector(t)
	options := fmt.Sprintf(frozenOptions, hash) + harness.JWTBlock(t, "rotate 3m\n"+askingOption(provider)) + harness.NamedJWTBlock("shared", shared, "rotate 3m") + store + "\n"
	moved := func(name string) string {
		return strings.Replace(harness.NamedJWTBlock(name, testkit.KeyFor(t, "ES256"), ""), testkit.Issuer, movedIssuer, 1)
	}
	s.Start(harness.Gateway(options + moved("former") + "app gone {\npublic_token public_gone\n}"))
	for _, key := range usedKeys {
		s.Get(t, "/", key).Passed(t)
	}
	issueSessions(t, s, &f, secret)
	issueBound(t, s, &f)
	issueConnect(t, s, &f, secret)
	issueChains(t, s, &f, "default", testkit.KeyFor(t, "RS256"))
	issueChains(t, s, &f, "shared", shared)
	issueOpaque(s, &f, provider)
	issueCounts(t, s, &f, limitedKey, usedKeys[0])
	issueLeftovers(t, s, &f)
	issueEnds(t, s, &f, secret)
	issueRetries(t, s, &f)
	s.Stop() // which stores the last use of keys, for the export
	s.Start(harness.Gateway(options + moved("renamed")))
	s.Operate(t, "", "export", "export.jsonl")

	var settings config.Gateway
	harness.Must(t, json.Unmarshal([]byte(harness.AsJSON(t, gatewaysIn(t, []byte(s.Admin("GET", "/config/", "")))[0])), &settings))
	settings.Store, settings.JWT[0].Introspect.URL = nil, "https://provider.test/introspect"
	saveJSON(t, filepath.Join(folder, "gateway.json"), settings)
	for _, name := range []string{"keys.toml", "earlier.jsonl", "export.jsonl"} {
		copyOut(s, folder, name)
	}
	s.Stop()
	f.Now = time.Now().Add(30 * time.Second).UTC().Truncate(time.Second) // past the 10 s in which a reuse is a race
	return f
}

func revokeThroughAdmin(s *harness.Server, body harness.Fields) {
	s.Admin("POST", "/authgate/revoke", harness.AsJSON(s.T, body))
}

func issueSessions(t *testing.T, s *harness.Server, f *frozenStore, secret string) {
	vouching := func(user string) harness.Request {
		return harness.Post("/auth/upgrade", harness.Fields{"user_id": user, "roles": []string{"editor"}, "claims": harness.Fields{"plan": "gold"}}).As(secret)
	}
	anonymous := s.Granted(t, harness.Post("/auth/upgrade", harness.Fields{"public_token": harness.WebToken, "client_user_id": "visitor"}))
	f.expect("an anonymous access token", anonymous.Calling(), 200, "")
	f.expect("its refresh token", anonymous.Renewing(), 200, "")
	f.expect("an expired access token", s.Granted(t, harness.Post("/auth/upgrade",
		harness.Fields{"public_token": harness.WebToken, "expires_in": 1})).Calling(), 401, "token_expired")

	vouched := s.Granted(t, vouching("zoë"))
	child, revokedChild := s.Granted(t, harness.Post("/auth/child", harness.Fields{"refresh_token": vouched.Refresh, "scope": "read"}).As(vouched.Access)),
		s.Granted(t, vouched.AskingForChild())
	revokeThroughAdmin(s, harness.Fields{"token": revokedChild.Access})
	f.expect("a vouched access token", vouched.Calling(), 200, "")
	f.expect("its child", child.Calling(), 200, "")
	f.expect("its revoked child", revokedChild.Calling(), 401, "token_revoked")
	f.expect("asking for another child", vouched.AskingForChild(), 200, "")

	first := s.Granted(t, harness.Upgrading())
	second := s.Granted(t, first.Renewing())
	f.expect("an access token that a renewal replaced", first.Calling(), 401, "token_revoked")
	f.expect("the one that replaced it", second.Calling(), 200, "")
	f.expect("a spent refresh token", first.Renewing(), 401, "refresh_token_reused")

	ended, before := s.Granted(t, harness.Upgrading()), s.Granted(t, vouching("bob"))
	revokeThroughAdmin(s, harness.Fields{"token": ended.Refresh})
	revokeThroughAdmin(s, harness.Fields{"user": "bob", "source": "web"})
	f.expect("the access token of a revoked session", ended.Calling(), 401, "token_revoked")
	f.expect("its refresh token", ended.Renewing(), 401, "invalid_credential")
	f.expect("the access token of a revoked user", before.Calling(), 401, "token_revoked")
	f.expect("its refresh token", before.Renewing(), 401, "token_revoked")
	f.expect("that user's later session", s.Granted(t, vouching("bob")).Calling(), 200, "")

	backend := harness.Post("/auth/token", harness.Fields{"grant_type": "client_credentials", "client_id": "web", "client_secret": secret, "scope": "write"})
	f.expect("a token of client credentials", s.Granted(t, backend).Calling(), 200, "")

	jwt := harness.Token(t, testkit.Claims{"exp": harness.In(2 * time.Minute), "roles": []string{"analyst"}})
	revokedJWT := harness.Token(t, testkit.Claims{"exp": harness.In(2 * time.Minute)})
	f.expect("an exchanged token", s.Granted(t, harness.ExchangeOf(jwt)).Calling(), 200, "")
	f.expect("one whose JWT was revoked", s.Granted(t, harness.ExchangeOf(revokedJWT)).Calling(), 401, "token_revoked")
	revokeThroughAdmin(s, harness.Fields{"token": revokedJWT})

	s.Upstream.Handle("/login", harness.Answering(`{"id":7,"role":"Member","plan":"free"}`))
	var loggedIn harness.Grant
	harness.Must(t, json.Unmarshal([]byte(s.Do(t, harness.Post("/login", nil)).Body), &loggedIn))
	f.expect("the access token of a login", loggedIn.Calling(), 200, "")
	f.expect("its refresh token", loggedIn.Renewing(), 200, "")
}

func issueBound(t *testing.T, s *harness.Server, f *frozenStore) {
	on := func(device string, r harness.Request) harness.Request {
		return r.With("User-Agent", "phone").With("X-Device-Id", device)
	}
	bound := s.Granted(t, on("mine", harness.Post("/auth/upgrade", harness.Fields{"public_token": "public_phone"})))
	f.expect("a bound token", on("mine", bound.Calling()), 200, "")
	f.expect("it, on another device", on("other", bound.Calling()), 406, "binding_mismatch")
	f.expect("it, with another user agent", bound.Calling().With("X-Device-Id", "mine"), 406, "binding_mismatch")
	f.expect("it, from another address", on("mine", bound.Calling()), 406, "binding_mismatch").From = "192.0.2.1"
	f.expect("its refresh token, on another device", on("other", bound.Renewing()), 406, "binding_mismatch")
	f.expect("its refresh token", on("mine", bound.Renewing()), 200, "")
}

func issueConnect(t *testing.T, s *harness.Server, f *frozenStore, secret string) {
	asking := func(kind, user string) harness.Request {
		return harness.Post("/auth/connect/token", harness.Fields{
			"client_id": "web", "client_secret": secret, "type": kind, "client_user_id": user, "client_user_email": user + "@example.com",
		})
	}
	var waiting, connected harness.ConnectGrant
	s.Do(t, asking("session", "waiting")).Answered(t, &waiting)
	s.Do(t, asking("session", "connected")).Answered(t, &connected)
	s.Do(t, harness.Post("/sources", nil).As(connected.Session)).Passed(t)
	s.Do(t, asking("id", "connected")).Answered(t, &connected)
	f.expect("a connect session token", harness.Grant{Access: waiting.Session}.Calling(), 200, "")
	f.expect("a connect id token", harness.Grant{Access: connected.ID}.Calling(), 200, "")
	f.expect("a session for a user who has not connected", asking("session", "waiting"), 200, "")
	f.expect("an id token for that user", asking("id", "waiting"), 404, "not_found")
	f.expect("a session for a user who has connected", asking("session", "connected"), 403, "forbidden")
	f.expect("an id token for that user", asking("id", "connected"), 200, "")
}

func issueChains(t *testing.T, s *harness.Server, f *frozenStore, source string, key testkit.Key) {
	rotating := func(jwt string) harness.Request { return harness.Post("/auth/rotate", nil).As(jwt) }
	chain := func(user string) (first, successor string) {
		first = harness.TokenOf(t, key, testkit.Claims{"sub": user, "exp": harness.In(2 * time.Minute), "plan": "gold"})
		return first, s.Granted(t, rotating(first)).Access
	}
	named := func(name string) string { return source + ": " + name }
	first, successor := chain("carol")
	f.expect(named("a rotated JWT"), harness.CallingWith(first), 200, "")
	f.expect(named("rotating it again"), rotating(first), 401, "already_rotated")
	f.expect(named("its successor"), harness.CallingWith(successor), 200, "")
	f.expect(named("rotating the successor"), rotating(successor), 200, "")

	first, successor = chain("carol")
	revokeThroughAdmin(s, harness.Fields{"token": successor})
	f.expect(named("the first JWT of a revoked chain"), harness.CallingWith(first), 401, "token_revoked")
	f.expect(named("its successor"), harness.CallingWith(successor), 401, "token_revoked")

	dave := "dave of " + source // both blocks have one issuer, and so the same users
	first, successor = chain(dave)
	revokeThroughAdmin(s, harness.Fields{"user": dave, "source": source})
	f.expect(named("the JWT of a revoked user"), harness.CallingWith(first), 401, "token_revoked")
	f.expect(named("its successor"), harness.CallingWith(successor), 401, "token_revoked")
	later := harness.TokenOf(t, key, testkit.Claims{"sub": dave, "iat": harness.In(10 * time.Second), "exp": harness.In(2 * time.Minute)})
	f.expect(named("that user's later JWT"), harness.CallingWith(later), 200, "")
}
