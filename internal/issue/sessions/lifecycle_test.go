package sessions_test

import (
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/store/filestore"
	"github.com/authgate/authgate/internal/testkit/gatetest"
	"github.com/authgate/authgate/internal/verify/lastuse"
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
		// The last use of the app's secret is kept for good.
		return len(slices.DeleteFunc(page.Entries, func(e store.Entry) bool { return lastuse.Owns(e.Key) }))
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

func TestIdleSessionEndsAndLeavesTheStore(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t, gatetest.IdleFor(2*time.Hour)))
		busy, idle, short := g.Upgrade(nil).Issued(), g.Upgrade(nil).Issued(), g.Upgrade(gatetest.Fields{"expires_in": 60}).Issued()
		s.Advance(g, 3*time.Hour-5*time.Second)
		g.Renew(short, nil).Check("it counts from the access token's own end", gatetest.Invalid)
		busy = g.Renew(busy, nil).Issued()
		s.Advance(g, 5*time.Second)
		g.Renew(idle, nil).Want(gatetest.Invalid)
		if all := g.Export(); strings.Count(all, `"session/`) != 1 {
			t.Errorf("the store holds %s", all)
		}
		g.Renew(busy, nil).Want(gatetest.Answered)
	})
}

func TestNewMaxIdleAppliesToRunningSessions(t *testing.T) {
	s := gatetest.FileStorage(t)
	g := gatetest.Start(t, s.Apps(t))
	tokens := g.Upgrade(nil).Issued()
	g.Advance(3 * time.Hour)
	g = g.ReloadWith(s.Apps(t, gatetest.IdleFor(2*time.Hour)))
	g.Renew(tokens, nil).Want(gatetest.Expired)
	// A typo in it has destroyed nothing.
	g.ReloadWith(s.Apps(t, gatetest.IdleFor(3*time.Hour))).Renew(tokens, nil).Want(gatetest.Answered)
}

func TestTextIsStoredAsItIs(t *testing.T) {
	s := gatetest.FileStorage(t)
	g := gatetest.Start(t, s.Connecting(t))
	text := strings.Repeat("<&>", 50)
	g.Upgrade(gatetest.Fields{"client_user_id": text}).Issued()
	g.Do(gatetest.BodyRequest("POST /auth/upgrade", `{"user_id":"<","roles":["<"],"claims":{"note":"<"}}`, gatetest.AsJSON, gatetest.Bearer(gatetest.WebSecret))).Issued()
	g.Connect("session", gatetest.Fields{"client_user_id": text, "client_user_email": "<a>@example.com"}).ConnectReply()
	gatetest.AskAdmin(t, 200, gatetest.Revoking, gatetest.Fields{"user": text, "source": "default"}, g)
	if stored := string(s.FileContent(t)); !strings.Contains(stored, text) || strings.Contains(stored, `\u00`) {
		t.Error("the store holds escaped text")
	}
}

func TestIssuersShareNothing(t *testing.T) {
	settings := gatetest.FileStorage(t).Apps(t)
	settings.Store, settings.Tokens.SigningKeyFiles = nil, []string{gatetest.SigningKeyFile(t, "one")}
	first := gatetest.Start(t, settings)
	settings.Tokens.Issuer = "other"
	second := first.Beside(settings)
	tokens := first.Upgrade(nil).Issued()
	second.Use(tokens.Access).Want(gatetest.Invalid)
	second.Renew(tokens, nil).Want(gatetest.Invalid)
	second.RevokeToken(tokens.Refresh).Want(gatetest.Answered)
	first.Use(tokens.Access).Want(gatetest.Passed)
}

func TestExchangeThatMovesToAnotherBlockOfTheIssuerEndsItsSessions(t *testing.T) {
	s := gatetest.FileStorage(t)
	g := gatetest.Start(t, s.Apps(t))
	tokens := g.Exchange(g.Token(nil), nil).Issued()
	settings, stricter := s.Apps(t), gatetest.Trusting(gatetest.UsualKey(t))
	stricter.Name, stricter.Audiences = "staff", []string{"staff"}
	settings.JWT, settings.Apps[0].Exchange = append(settings.JWT, stricter), []string{"staff"}
	g.ReloadWith(settings).Use(tokens.Access).Want(gatetest.TokenRevoked)
}

func TestSigningOutTakesEffectBeforeTheNoticeOfAnEarlierEnd(t *testing.T) {
	s := gatetest.RedisStorage(t)
	g := gatetest.Start(t, s.Apps(t))
	tokens := g.Upgrade(nil).Issued()
	g.Use(tokens.Access).Want(gatetest.Passed)
	// Redis sends no notice of a swap of databases.
	s.Redis.Do("COPY", s.Redis.Do("EVAL", "return redis.call('KEYS', 'authgate:format:*')[1]", "0"), "authgate:format:authgate", "DB", "1")
	s.Redis.Do("SWAPDB", "0", "1")
	g.RevokeToken(tokens.Refresh).Want(gatetest.Answered)
	g.Use(tokens.Access).Want(gatetest.TokenRevoked)
}

func TestSigningOutWorksOnAFullRedis(t *testing.T) {
	s := gatetest.RedisStorage(t)
	g := gatetest.Start(t, s.Apps(t))
	tokens := g.Upgrade(nil).Issued()
	s.Redis.Do("CONFIG", "SET", "maxmemory", "1")
	g.Upgrade(nil).Want(gatetest.Unavailable)
	g.RevokeToken(tokens.Refresh).Want(gatetest.Answered)
	g.Use(tokens.Access).Want(gatetest.TokenRevoked)
}
