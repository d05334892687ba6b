package endpoints_test

import (
	"encoding/json"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

var ofShop = gatetest.Fields{"client_id": "shop", "client_secret": gatetest.ShopSecret}

func wantCoded(o gatetest.Outcome, verdict, code string) {
	o.T.Helper()
	if o.Check(code, verdict); !strings.Contains(o.Body.String(), `"errorCode":"`+code+`"`) {
		o.T.Errorf("got %s, want %s", o.Body, code)
	}
}

func wantNotConnected(o gatetest.Outcome) {
	o.T.Helper()
	wantCoded(o, "404 not_found", "UNKNOWN_CLIENT_USER_ID")
}

func TestConnectFromFirstVisitToReturn(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Connecting(t))
		first := g.Connect("session", nil).ConnectReply()
		if first != (gatetest.ConnectReply{Session: first.Session, HumanID: first.HumanID, ExpiresIn: 3600}) || !regexp.MustCompile(`^[0-9a-f]{32}$`).MatchString(first.HumanID) {
			t.Fatalf("got %+v", first)
		}
		who := []string{"X-Authgate-User: " + first.HumanID, "X-Theirs: 42", "X-Email: 42@example.com"}
		g.Use(first.Session).WantForwarded(who...)
		wantNotConnected(g.Connect("id", nil))
		g.Advance(time.Hour)
		g.AddSource(first.Session).Want(gatetest.Expired)

		g = g.Restart(s.Connecting(t))
		second := g.Connect("session", gatetest.Fields{"client_user_email": nil}).ConnectReply()
		g.AddSource(second.Session).WantForwarded(who...)
		g.Use(second.Session).Want(gatetest.Passed)
		wantCoded(g.Connect("session", nil), gatetest.Forbidden, "SESSION_TOKEN_GENERATION_NOT_ALLOWED")
		wantNotConnected(g.Connect("id", ofShop))

		g.Advance(10 * 365 * 24 * time.Hour)
		g = g.Restart(s.Connecting(t))
		back := g.Connect("id", gatetest.Fields{"client_user_email": "new@example.com"}).ConnectReply()
		if back != (gatetest.ConnectReply{Type: "Bearer", ID: back.ID, Refresh: back.Refresh, IDExpiresIn: 86400}) {
			t.Fatalf("got %+v", back)
		}
		g.Use(back.ID).WantForwarded(who...)
		g.Send("GET /shop", gatetest.Bearer(back.ID)).Want(gatetest.NotAccepted)
		g.Renew(gatetest.Issued{Refresh: back.Refresh}, gatetest.Fields{"client_user_id": "43"}).Want(gatetest.BadRequest)
		g.Use(g.Renew(gatetest.Issued{Refresh: back.Refresh}, nil).Issued().Access).WantForwarded(who...)
	})
}

func TestConnectErrorCodes(t *testing.T) {
	s := gatetest.FileStorage(t)
	g := gatetest.Start(t, s.Connecting(t, func(app *config.App) { app.Expires = config.Time(gatetest.Epoch.Add(time.Hour)) }))
	for _, wrong := range []any{nil, "", "ID", 1} {
		wantCoded(g.Connect("", gatetest.Fields{"type": wrong}), gatetest.BadRequest, "INVALID_TOKEN_TYPE")
	}
	for _, wrong := range []any{nil, "nobody", "web.secret", "pipeline"} {
		wantCoded(g.Connect("session", gatetest.Fields{"client_id": wrong}), gatetest.Invalid, "INVALID_CLIENT_ID")
	}
	for _, wrong := range []any{nil, "", gatetest.WebSecret + "x", gatetest.ShopSecret, gatetest.PipelineKey, gatetest.WebPublic, gatetest.HashOf(t, gatetest.WebSecret), g.ClientCredentials(nil).Issued().Access} {
		wantCoded(g.Connect("session", gatetest.Fields{"client_secret": wrong}), gatetest.Invalid, "INVALID_CLIENT_ID_OR_SECRET")
	}
	for _, origin := range []string{"https://app.example.com", "null", ""} {
		wantCoded(g.Connect("session", nil, "Origin: "+origin), gatetest.Forbidden, "NOT_AUTHORIZED")
	}
	wantNotConnected(g.Connect("id", nil))
	for _, wrong := range []gatetest.Fields{
		{"client_user_id": nil}, {"client_user_id": ""}, {"client_user_id": 42}, {"client_user_id": json.RawMessage(`"\ud800"`)},
		{"client_user_id": strings.Repeat("x", 8<<10)}, {"client_user_email": strings.Repeat("<", 1024)}, {"client_ip": "nowhere"},
		{"client_user_email": nil}, // last, so it also shows that no refusal has created the user
	} {
		g.Connect("session", wrong).Check("a wrong field", gatetest.BadRequest)
	}
	g.Advance(time.Hour)
	wantCoded(g.Connect("session", nil), gatetest.Forbidden, "NOT_AUTHORIZED")
	wantCoded(g.Connect("session", gatetest.Fields{"client_secret": gatetest.ShopSecret}), gatetest.Invalid, "INVALID_CLIENT_ID_OR_SECRET")

	for code, types := range map[string][]string{
		"CLIENT_TOKEN_GENERATION_NOT_ALLOWED": {"session"}, "SESSION_TOKEN_GENERATION_NOT_ALLOWED": {"session", "id"}, "ID_TOKEN_GENERATION_NOT_ALLOWED": {"id", "session"},
	} {
		asked, allowed := types[0], types[1:]
		g = g.Restart(s.Connecting(t, func(app *config.App) { app.Connect = allowed }))
		wantCoded(g.Connect(asked, nil), gatetest.Forbidden, code)
		wantCoded(g.Connect(asked, gatetest.Fields{"client_secret": nil}), gatetest.Invalid, "INVALID_CLIENT_ID_OR_SECRET")
	}
}

func TestConnectUsersNeverCollide(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Connecting(t))
		seen := map[string]bool{}
		for _, id := range []string{"a", "A", " a", "a ", " ", "a\x00", "a/b", "../shop/a", "%61", "\u00e9", "e\u0301", "\ufffd", "😀", "\u2028\r\n\"\\<", strings.Repeat("x", 8<<10-2)} {
			for _, app := range []gatetest.Fields{{}, ofShop} {
				user := app.With(gatetest.Fields{"client_user_id": id, "client_user_email": strings.Repeat("e", 1022)})
				first := g.Connect("session", user).ConnectReply()
				if seen[first.HumanID] {
					t.Fatalf("%.20q has the human_id of another", id)
				}
				seen[first.HumanID] = true
				if got, _ := url.PathUnescape(g.AddSource(first.Session).Want(gatetest.Passed).Forwarded.Header.Get("X-Theirs")); got != id {
					t.Errorf("%.20q reached the upstream as %.20q", id, got)
				}
				g.AddSource(g.Connect("id", user).ConnectReply().ID).WantForwarded("X-Authgate-User: " + first.HumanID)
			}
		}
	})
}

func TestConnectInParallelGivesOneHumanID(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Connecting(t))
		outcomes := make([]gatetest.Outcome, 20)
		var group sync.WaitGroup
		for i := range outcomes {
			group.Go(func() { outcomes[i] = g.Connect("session", nil) })
		}
		group.Wait()
		want := g.Connect("session", nil).ConnectReply().HumanID
		for _, o := range outcomes {
			if got := o.ConnectReply().HumanID; got != want {
				t.Errorf("one user is %s and %s", got, want)
			}
		}
	})
}

func TestConnectsTakesOnlyTheUsersOwnSuccess(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Connecting(t))
	user := g.Connect("session", nil).ConnectReply()
	g.Vouch(gatetest.Fields{"user_id": user.HumanID, "claims": gatetest.Fields{"client_user_id": "42"}}).Want(gatetest.BadRequest)
	for _, other := range []string{
		gatetest.PipelineKey, gatetest.WebSecret, g.Upgrade(gatetest.Fields{"client_user_id": "42"}).Issued().Access,
		g.Vouch(gatetest.Fields{"user_id": user.HumanID, "client_user_id": "42"}).Issued().Access, g.Connect("session", ofShop).ConnectReply().Session,
	} {
		g.AddSource(other).Want(gatetest.Passed)
	}
	for _, status := range []int{302, 400, 500} {
		g.Upstream = gatetest.Replying(status, "")
		g.AddSource(user.Session).Want(gatetest.Passed)
	}
	g.Upstream = func(w http.ResponseWriter, _ *http.Request) {
		wantNotConnected(g.Connect("id", nil))
		w.WriteHeader(http.StatusCreated)
		g.Connect("id", nil).Want(gatetest.Answered)
	}
	g.AddSource(user.Session).Want(gatetest.Passed)
}

func TestConnectBindsToTheNamedClient(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Connecting(t, gatetest.BoundTo("ip", "user_agent", "device")))
	g.Connect("session", nil).Want(gatetest.BadRequest)
	token := g.Connect("session", gatetest.Fields{"client_ip": "198.51.100.7", "user_agent": "phone", "device_id": "a"}).ConnectReply().Session
	g.Use(token, gatetest.ClientAt("198.51.100.7", "phone", "a")...).Want(gatetest.Passed)
	g.Use(token, gatetest.ClientAt("192.0.2.1", "phone", "a")...).Want(gatetest.Mismatch)
	g.Use(token, gatetest.ClientAt("198.51.100.7", "other", "a")...).Want(gatetest.Mismatch)
	g.Use(token, gatetest.ClientAt("198.51.100.7", "phone", "b")...).Want(gatetest.Mismatch)
}
