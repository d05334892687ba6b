package authz_test

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/store/filestore"
)

func TestWithdrawnSecretOrIssuerEndsWhatRestsOnIt(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		const newSecret = "the-next-secret-of-the-web-backend"
		g := start(t, s.apps(t, func(app *config.App) { app.Secrets = append(app.Secrets, hashOf(t, newSecret)) }))
		byOld, byNew := g.clientCredentials(nil).issued(), g.clientCredentials(fields{"client_secret": newSecret}).issued()
		vouched, exchanged := g.vouch(fields{"user_id": "bob"}).issued(), g.exchange(g.token(nil), nil).issued()
		g.send("GET /web/backend", bearer(byOld.Access)).want(passed)

		g = g.reloadWith(s.apps(t, func(app *config.App) { app.Secrets, app.Exchange = []string{hashOf(t, newSecret)}, nil }))
		g.send("GET /web/backend", bearer(byOld.Access)).want(tokenRevoked)
		g.send("GET /web/backend", bearer(byNew.Access)).want(passed)
		g.use(exchanged.Access).want(tokenRevoked)
		g.renew(exchanged, nil).want(tokenRevoked)
		g.use(vouched.Access).want(passed)
	})
}

func TestNarrowedAppNarrowsItsRunningSessions(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t))
		tokens := g.upgrade(nil).issued()
		g = g.reloadWith(s.apps(t, func(app *config.App) { app.Scopes = []string{"read", "admin"} }))
		g.use(tokens.Access).wantForwarded("X-Authgate-Scopes: read")
		g.child(tokens, fields{"scopes": "admin"}).want(badRequest)

		g.advance(time.Minute)
		for name, change := range map[string]func(*config.App){
			"max_session": func(app *config.App) { app.MaxSession = config.Duration(time.Minute) },
			"expires":     func(app *config.App) { app.Expires = config.Time(g.now()) },
		} {
			g = g.reloadWith(s.apps(t, change))
			g.use(tokens.Access).check(name, expired)
			g.renew(tokens, nil).check(name, expired)
		}
		g = g.reloadWith(s.apps(t, func(app *config.App) { app.Lifetime = config.Duration(time.Minute) }))
		g.use(tokens.Access).check("lifetime", expired)
		g.renew(tokens, nil).lasting(time.Minute)
	})
}

// publishedKeys returns the algorithm of each key in the JWKS.
func (g *gate) publishedKeys() (algorithms []string) {
	g.t.Helper()
	var set struct{ Keys []map[string]string }
	if err := json.Unmarshal(g.send("GET /auth/jwks.json").want(answered).Body.Bytes(), &set); err != nil {
		g.t.Fatal(err)
	}
	for _, key := range set.Keys {
		if algorithms = append(algorithms, key["alg"]); key["d"] != "" || key["kid"] == "" {
			g.t.Errorf("a published %s key is private, or has no id", key["alg"])
		}
	}
	return algorithms
}

func TestChangedSigningKeyEndsNoSession(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		one, two := signingKeyFile(t, "one"), signingKeyFile(t, "two")
		signedBy := func(files ...string) config.Gateway {
			settings := s.apps(t)
			settings.Tokens.SigningKeyFiles = files
			return settings
		}
		g := start(t, signedBy(one))
		old := g.upgrade(nil).issued()
		g = g.reloadWith(signedBy(two, one))
		g.use(old.Access).want(passed)
		if got := g.publishedKeys(); len(got) != 2 {
			t.Errorf("the published keys are %q", got)
		}
		fresh := g.upgrade(nil).issued()

		g = g.reloadWith(signedBy(two))
		g.use(fresh.Access).want(passed)
		g.use(old.Access).want(invalid)
		g.use(g.renew(old, nil).issued().Access).want(passed)
	})
}

func TestChangedAlgorithmEndsNoToken(t *testing.T) {
	settings := fileStorage(t).apps(t)
	g := start(t, settings)
	tokens := []string{g.upgrade(nil).issued().Access}
	for _, algorithm := range []string{"EdDSA", "RS256", "ES256"} {
		settings.Tokens.Algorithm = algorithm
		g = g.restart(settings)
		token := g.upgrade(nil).issued().Access
		if header, _ := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[0]); !bytes.Contains(header, []byte(algorithm)) {
			t.Errorf("the header is %s, want %s", header, algorithm)
		}
		tokens = append(tokens, token)
		for _, token := range tokens {
			g.use(token).check(algorithm, passed)
		}
	}
	if got := g.publishedKeys(); len(got) != 3 {
		t.Errorf("the published keys are %q", got)
	}
}

func (s storage) fileContent(t testing.TB) []byte {
	t.Helper()
	content, err := os.ReadFile(s.store.File)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

// fillStore makes a record of every kind, and returns the credentials.
func (g *gate) fillStore(client ...string) []string {
	g.t.Helper()
	first, subject := g.vouch(fields{"user_id": "bob"}, client...).issued(), g.token(nil)
	second := g.renew(first, nil, client...).issued()
	child := g.child(second, nil, client...).issued()
	g.renew(first, nil, client...).want(reused)
	g.revokeToken(child.Access).want(answered)
	credentials := []string{subject}
	for _, tokens := range []issued{
		first, second, child, g.upgrade(nil, client...).issued(), g.clientCredentials(nil, client...).issued(),
		g.exchange(subject, nil, client...).issued(), g.send("POST /auth/rotate", bearer(subject)).issued(),
	} {
		credentials = append(credentials, tokens.Access, tokens.Refresh)
	}
	return slices.DeleteFunc(credentials, func(text string) bool { return text == "" })
}

func rotatingApps(settings config.Gateway) config.Gateway {
	settings.JWT[0].Rotate = &config.Rotate{Lifetime: config.Duration(2 * time.Hour)}
	return settings
}

func TestStoreAndLogsHoldNoUsableToken(t *testing.T) {
	s := fileStorage(t)
	g := start(t, rotatingApps(s.apps(t, retrying, boundTo("ip", "user_agent", "device"))))
	hidden := []string{webSecret, hashOf(t, webSecret), "192.0.2.10", "browser/1", "phone 1"}
	for _, token := range g.fillStore(clientAt("192.0.2.10", "browser/1", "phone 1")...) {
		// A signature, or the whole of a refresh token.
		text := strings.TrimPrefix(token[strings.LastIndex(token, ".")+1:], "agr_")
		raw, err := base64.RawURLEncoding.DecodeString(text)
		if err != nil {
			t.Fatal(err)
		}
		// Bytes 21 to 35 lie in a refresh token's random part, and align in base64.
		secret := raw[21:36]
		hidden = append(hidden, string(secret), hex.EncodeToString(secret), base64.StdEncoding.EncodeToString(secret), base64.URLEncoding.EncodeToString(secret))
	}
	written := string(s.fileContent(t))
	if !strings.Contains(written, `"bob"`) || g.logs.Len() == 0 {
		t.Fatal("the store cannot be read as text, or nothing was logged")
	}
	for _, entry := range g.logs.All() {
		written += fmt.Sprint(entry.Message, entry.ContextMap())
	}
	for _, text := range hidden {
		if strings.Contains(written, text) {
			t.Errorf("the store or the log holds %q", text)
		}
	}
}

func TestExpiredRecordsLeaveTheStore(t *testing.T) {
	s := fileStorage(t)
	settings := rotatingApps(s.apps(t))
	// A clock that stays at the start sees all that has not been removed.
	records := func() int {
		file, err := filestore.Open(s.store.File, new(clock).now, nil)
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = file.Close() }()
		page, err := file.Scan(t.Context(), store.Range{Limit: 1000})
		if err != nil {
			t.Fatal(err)
		}
		return len(page.Entries)
	}
	g := start(t, settings)
	g.stop()
	empty := records()
	g = g.beside(settings)
	g.fillStore()
	for _, step := range []struct {
		after time.Duration
		// Four sessions, a revoked child and a rotation; then the two long sessions.
		left int
	}{{0, 6}, {2 * time.Hour, 2}, {22 * time.Hour, 0}} {
		g.advance(step.after)
		g = g.restart(settings)
		g.stop()
		if got := records() - empty; got != step.left {
			t.Errorf("at %s, %d records are left, want %d", g.now().Sub(epoch), got, step.left)
		}
	}
}
