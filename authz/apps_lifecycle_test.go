package authz_test

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/store/filestore"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestWithdrawnSecretOrIssuerEndsWhatRestsOnIt(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		const newSecret = "the-next-secret-of-the-web-backend"
		g := gatetest.Start(t, s.Apps(t, func(app *config.App) { app.Secrets = append(app.Secrets, gatetest.HashOf(t, newSecret)) }))
		byOld, byNew := g.ClientCredentials(nil).Issued(), g.ClientCredentials(gatetest.Fields{"client_secret": newSecret}).Issued()
		vouched, exchanged := g.Vouch(gatetest.Fields{"user_id": "bob"}).Issued(), g.Exchange(g.Token(nil), nil).Issued()
		g.Send("GET /web/backend", gatetest.Bearer(byOld.Access)).Want(gatetest.Passed)

		g = g.ReloadWith(s.Apps(t, func(app *config.App) { app.Secrets, app.Exchange = []string{gatetest.HashOf(t, newSecret)}, nil }))
		g.Send("GET /web/backend", gatetest.Bearer(byOld.Access)).Want(gatetest.TokenRevoked)
		g.Send("GET /web/backend", gatetest.Bearer(byNew.Access)).Want(gatetest.Passed)
		g.Use(exchanged.Access).Want(gatetest.TokenRevoked)
		g.Renew(exchanged, nil).Want(gatetest.TokenRevoked)
		g.Use(vouched.Access).Want(gatetest.Passed)
	})
}

func TestNarrowedAppNarrowsItsRunningSessions(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t))
		tokens := g.Upgrade(nil).Issued()
		g = g.ReloadWith(s.Apps(t, func(app *config.App) { app.Scopes = []string{"read", "admin"} }))
		g.Use(tokens.Access).WantForwarded("X-Authgate-Scopes: read")
		g.Child(tokens, gatetest.Fields{"scopes": "admin"}).Want(gatetest.BadRequest)

		g.Advance(time.Minute)
		for name, change := range map[string]func(*config.App){
			"max_session": func(app *config.App) { app.MaxSession = config.Duration(time.Minute) },
			"expires":     func(app *config.App) { app.Expires = config.Time(g.Now()) },
		} {
			g = g.ReloadWith(s.Apps(t, change))
			g.Use(tokens.Access).Check(name, gatetest.Expired)
			g.Renew(tokens, nil).Check(name, gatetest.Expired)
		}
		g = g.ReloadWith(s.Apps(t, func(app *config.App) { app.Lifetime = config.Duration(time.Minute) }))
		g.Use(tokens.Access).Check("lifetime", gatetest.Expired)
		g.Renew(tokens, nil).Lasting(time.Minute)
	})
}

// publishedKeys returns the algorithm of each key in the JWKS.
func publishedKeys(g *gatetest.Gate) (algorithms []string) {
	g.T.Helper()
	var set struct{ Keys []map[string]string }
	if err := json.Unmarshal(g.Send("GET /auth/jwks.json").Want(gatetest.Answered).Body.Bytes(), &set); err != nil {
		g.T.Fatal(err)
	}
	for _, key := range set.Keys {
		if algorithms = append(algorithms, key["alg"]); key["d"] != "" || key["kid"] == "" {
			g.T.Errorf("a published %s key is private, or has no id", key["alg"])
		}
	}
	return algorithms
}

func TestChangedSigningKeyEndsNoSession(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		one, two := gatetest.SigningKeyFile(t, "one"), gatetest.SigningKeyFile(t, "two")
		signedBy := func(files ...string) config.Gateway {
			settings := s.Apps(t)
			settings.Tokens.SigningKeyFiles = files
			return settings
		}
		g := gatetest.Start(t, signedBy(one))
		old := g.Upgrade(nil).Issued()
		g = g.ReloadWith(signedBy(two, one))
		g.Use(old.Access).Want(gatetest.Passed)
		if got := publishedKeys(g); len(got) != 2 {
			t.Errorf("the published keys are %q", got)
		}
		fresh := g.Upgrade(nil).Issued()

		g = g.ReloadWith(signedBy(two))
		g.Use(fresh.Access).Want(gatetest.Passed)
		g.Use(old.Access).Want(gatetest.Invalid)
		g.Use(g.Renew(old, nil).Issued().Access).Want(gatetest.Passed)
	})
}

func TestChangedAlgorithmEndsNoToken(t *testing.T) {
	settings := gatetest.FileStorage(t).Apps(t)
	g := gatetest.Start(t, settings)
	tokens := []string{g.Upgrade(nil).Issued().Access}
	for _, algorithm := range []string{"EdDSA", "RS256", "ES256"} {
		settings.Tokens.Algorithm = algorithm
		g = g.Restart(settings)
		token := g.Upgrade(nil).Issued().Access
		if header, _ := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[0]); !bytes.Contains(header, []byte(algorithm)) {
			t.Errorf("the header is %s, want %s", header, algorithm)
		}
		tokens = append(tokens, token)
		for _, token := range tokens {
			g.Use(token).Check(algorithm, gatetest.Passed)
		}
	}
	if got := publishedKeys(g); len(got) != 3 {
		t.Errorf("the published keys are %q", got)
	}
}

// fillStore makes a record of every kind, and returns the credentials.
func fillStore(g *gatetest.Gate, client ...string) []string {
	g.T.Helper()
	first, subject := g.Vouch(gatetest.Fields{"user_id": "bob"}, client...).Issued(), g.Token(nil)
	second := g.Renew(first, nil, client...).Issued()
	child := g.Child(second, nil, client...).Issued()
	g.Renew(first, nil, client...).Want(gatetest.Reused)
	g.RevokeToken(child.Access).Want(gatetest.Answered)
	credentials := []string{subject}
	for _, tokens := range []gatetest.Issued{
		first, second, child, g.Upgrade(nil, client...).Issued(), g.ClientCredentials(nil, client...).Issued(),
		g.Exchange(subject, nil, client...).Issued(), g.Send("POST /auth/rotate", gatetest.Bearer(subject)).Issued(),
	} {
		credentials = append(credentials, tokens.Access, tokens.Refresh)
	}
	return slices.DeleteFunc(credentials, func(text string) bool { return text == "" })
}

func TestStoreAndLogsHoldNoUsableToken(t *testing.T) {
	s := gatetest.FileStorage(t)
	g := gatetest.Start(t, gatetest.RotatingApps(s.Apps(t, gatetest.Retrying, gatetest.BoundTo("ip", "user_agent", "device"))))
	hidden := []string{gatetest.WebSecret, gatetest.HashOf(t, gatetest.WebSecret), "192.0.2.10", "browser/1", "phone 1"}
	for _, token := range fillStore(g, gatetest.ClientAt("192.0.2.10", "browser/1", "phone 1")...) {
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
	written := string(s.FileContent(t))
	if !strings.Contains(written, `"bob"`) || g.Logs.Len() == 0 {
		t.Fatal("the store cannot be read as text, or nothing was logged")
	}
	for _, entry := range g.Logs.All() {
		written += fmt.Sprint(entry.Message, entry.ContextMap())
	}
	for _, text := range hidden {
		if strings.Contains(written, text) {
			t.Errorf("the store or the log holds %q", text)
		}
	}
}

func TestExpiredRecordsLeaveTheStore(t *testing.T) {
	s := gatetest.FileStorage(t)
	settings := gatetest.RotatingApps(s.Apps(t))
	// A clock that stays at the start sees all that has not been removed.
	records := func() int {
		file, err := filestore.Open(s.Store.File, new(gatetest.Clock).Now, nil)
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
	g := gatetest.Start(t, settings)
	g.Stop()
	empty := records()
	g = g.Beside(settings)
	fillStore(g)
	for _, step := range []struct {
		after time.Duration
		// Four sessions, a revoked child and a rotation; then the two long sessions.
		left int
	}{{0, 6}, {2 * time.Hour, 2}, {22 * time.Hour, 0}} {
		g.Advance(step.after)
		g = g.Restart(settings)
		g.Stop()
		if got := records() - empty; got != step.left {
			t.Errorf("at %s, %d records are left, want %d", g.Now().Sub(gatetest.Epoch), got, step.left)
		}
	}
}
