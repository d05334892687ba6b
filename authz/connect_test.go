package authz_test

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
)

// connecting is [storage.apps] where both apps have connect, and a day's lifetime.
func (s storage) connecting(t testing.TB, changes ...func(*config.App)) config.Gateway {
	both := func(app *config.App) { app.Connect, app.Lifetime, app.MaxSession = []string{"session", "id"}, 0, 0 }
	settings := s.apps(t, append([]func(*config.App){both}, changes...)...)
	both(&settings.Apps[1])
	settings.Routes = append(settings.Routes, route("POST /sources", `"allow": ["web", "web.secret", "shop", "pipeline"], "connects": true`))
	settings.ClaimHeaders = []config.ClaimHeader{{Header: "X-Theirs", Claim: "client_user_id"}, {Header: "X-Email", Claim: "client_user_email"}}
	return settings
}

var ofShop = fields{"client_id": "shop", "client_secret": shopSecret}

func (g *gate) connect(tokenType string, more fields, headers ...string) outcome {
	return g.call("connect/token", fields{
		"client_id": "web", "client_secret": webSecret, "type": tokenType, "client_user_id": "42", "client_user_email": "42@example.com",
	}.With(more), headers...)
}

// connectReply has the fields of both types.
type connectReply struct {
	Session     string `json:"session_token"`
	HumanID     string `json:"human_id"`
	ExpiresIn   int    `json:"expires_in"`
	Type        string `json:"token_type"`
	ID          string `json:"id_token"`
	Refresh     string `json:"id_refresh_token"`
	IDExpiresIn int    `json:"id_token_expires_in"`
}

func (o outcome) connectReply() (reply connectReply) {
	o.t.Helper()
	o.want(answered).wantHeaders("Cache-Control: no-store")
	decoder := json.NewDecoder(o.Body)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&reply); err != nil {
		o.t.Fatal(err)
	}
	return reply
}

func (o outcome) wantCoded(verdict, code string) {
	o.t.Helper()
	if o.check(code, verdict); !strings.Contains(o.Body.String(), `"errorCode":"`+code+`"`) {
		o.t.Errorf("got %s, want %s", o.Body, code)
	}
}

func (o outcome) wantNotConnected() {
	o.t.Helper()
	o.wantCoded("404 not_found", "UNKNOWN_CLIENT_USER_ID")
}

func (g *gate) addSource(token string) outcome { return g.send("POST /sources", bearer(token)) }

func TestConnectFromFirstVisitToReturn(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.connecting(t))
		first := g.connect("session", nil).connectReply()
		if first != (connectReply{Session: first.Session, HumanID: first.HumanID, ExpiresIn: 3600}) || !regexp.MustCompile(`^[0-9a-f]{32}$`).MatchString(first.HumanID) {
			t.Fatalf("got %+v", first)
		}
		who := []string{"X-Authgate-User: " + first.HumanID, "X-Theirs: 42", "X-Email: 42@example.com"}
		g.use(first.Session).wantForwarded(who...)
		g.connect("id", nil).wantNotConnected()
		g.advance(time.Hour)
		g.addSource(first.Session).want(expired)

		g = g.restart(s.connecting(t))
		second := g.connect("session", fields{"client_user_email": nil}).connectReply()
		g.addSource(second.Session).wantForwarded(who...)
		g.use(second.Session).want(passed)
		g.connect("session", nil).wantCoded(forbidden, "SESSION_TOKEN_GENERATION_NOT_ALLOWED")
		g.connect("id", ofShop).wantNotConnected()

		g.advance(10 * 365 * 24 * time.Hour)
		g = g.restart(s.connecting(t))
		back := g.connect("id", fields{"client_user_email": "new@example.com"}).connectReply()
		if back != (connectReply{Type: "Bearer", ID: back.ID, Refresh: back.Refresh, IDExpiresIn: 86400}) {
			t.Fatalf("got %+v", back)
		}
		g.use(back.ID).wantForwarded(who...)
		g.send("GET /shop", bearer(back.ID)).want(notAccepted)
		g.renew(issued{Refresh: back.Refresh}, fields{"client_user_id": "43"}).want(badRequest)
		g.use(g.renew(issued{Refresh: back.Refresh}, nil).issued().Access).wantForwarded(who...)
	})
}

func TestConnectErrorCodes(t *testing.T) {
	s := fileStorage(t)
	g := start(t, s.connecting(t, func(app *config.App) { app.Expires = config.Time(epoch.Add(time.Hour)) }))
	for _, wrong := range []any{nil, "", "ID", 1} {
		g.connect("", fields{"type": wrong}).wantCoded(badRequest, "INVALID_TOKEN_TYPE")
	}
	for _, wrong := range []any{nil, "nobody", "web.secret", "pipeline"} {
		g.connect("session", fields{"client_id": wrong}).wantCoded(invalid, "INVALID_CLIENT_ID")
	}
	for _, wrong := range []any{nil, "", webSecret + "x", shopSecret, pipelineKey, webPublic, hashOf(t, webSecret), g.clientCredentials(nil).issued().Access} {
		g.connect("session", fields{"client_secret": wrong}).wantCoded(invalid, "INVALID_CLIENT_ID_OR_SECRET")
	}
	for _, origin := range []string{"https://app.example.com", "null", ""} {
		g.connect("session", nil, "Origin: "+origin).wantCoded(forbidden, "NOT_AUTHORIZED")
	}
	g.connect("id", nil).wantNotConnected()
	for _, wrong := range []fields{
		{"client_user_id": nil}, {"client_user_id": ""}, {"client_user_id": 42}, {"client_user_id": json.RawMessage(`"\ud800"`)},
		{"client_user_id": strings.Repeat("x", 8<<10)}, {"client_user_email": strings.Repeat("<", 1024)}, {"client_ip": "nowhere"},
		{"client_user_email": nil}, // last, so it also shows that no refusal has created the user
	} {
		g.connect("session", wrong).check("a wrong field", badRequest)
	}
	g.advance(time.Hour)
	g.connect("session", nil).wantCoded(forbidden, "NOT_AUTHORIZED")
	g.connect("session", fields{"client_secret": shopSecret}).wantCoded(invalid, "INVALID_CLIENT_ID_OR_SECRET")

	for code, types := range map[string][]string{
		"CLIENT_TOKEN_GENERATION_NOT_ALLOWED": {"session"}, "SESSION_TOKEN_GENERATION_NOT_ALLOWED": {"session", "id"}, "ID_TOKEN_GENERATION_NOT_ALLOWED": {"id", "session"},
	} {
		asked, allowed := types[0], types[1:]
		g = g.restart(s.connecting(t, func(app *config.App) { app.Connect = allowed }))
		g.connect(asked, nil).wantCoded(forbidden, code)
		g.connect(asked, fields{"client_secret": nil}).wantCoded(invalid, "INVALID_CLIENT_ID_OR_SECRET")
	}
}

func TestConnectUsersNeverCollide(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.connecting(t))
		seen := map[string]bool{}
		for _, id := range []string{"a", "A", " a", "a ", " ", "a\x00", "a/b", "../shop/a", "%61", "\u00e9", "e\u0301", "\ufffd", "😀", "\u2028\r\n\"\\<", strings.Repeat("x", 8<<10-2)} {
			for _, app := range []fields{{}, ofShop} {
				user := app.With(fields{"client_user_id": id, "client_user_email": strings.Repeat("e", 1022)})
				first := g.connect("session", user).connectReply()
				if seen[first.HumanID] {
					t.Fatalf("%.20q has the human_id of another", id)
				}
				seen[first.HumanID] = true
				if got, _ := url.PathUnescape(g.addSource(first.Session).want(passed).forwarded.Header.Get("X-Theirs")); got != id {
					t.Errorf("%.20q reached the upstream as %.20q", id, got)
				}
				g.addSource(g.connect("id", user).connectReply().ID).wantForwarded("X-Authgate-User: " + first.HumanID)
			}
		}
	})
}

func TestConnectInParallelGivesOneHumanID(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.connecting(t))
		outcomes := make([]outcome, 20)
		var group sync.WaitGroup
		for i := range outcomes {
			group.Go(func() { outcomes[i] = g.connect("session", nil) })
		}
		group.Wait()
		want := g.connect("session", nil).connectReply().HumanID
		for _, o := range outcomes {
			if got := o.connectReply().HumanID; got != want {
				t.Errorf("one user is %s and %s", got, want)
			}
		}
	})
}

func TestConnectsTakesOnlyTheUsersOwnSuccess(t *testing.T) {
	g := start(t, fileStorage(t).connecting(t))
	user := g.connect("session", nil).connectReply()
	g.vouch(fields{"user_id": user.HumanID, "claims": fields{"client_user_id": "42"}}).want(badRequest)
	for _, other := range []string{
		pipelineKey, webSecret, g.upgrade(fields{"client_user_id": "42"}).issued().Access,
		g.vouch(fields{"user_id": user.HumanID, "client_user_id": "42"}).issued().Access, g.connect("session", ofShop).connectReply().Session,
	} {
		g.addSource(other).want(passed)
	}
	for _, status := range []int{302, 400, 500} {
		g.upstream = replying(status, "")
		g.addSource(user.Session).want(passed)
	}
	g.upstream = func(w http.ResponseWriter, _ *http.Request) {
		g.connect("id", nil).wantNotConnected()
		w.WriteHeader(http.StatusCreated)
		g.connect("id", nil).want(answered)
	}
	g.addSource(user.Session).want(passed)
}

func TestConnectBindsToTheNamedClient(t *testing.T) {
	g := start(t, fileStorage(t).connecting(t, boundTo("ip", "user_agent", "device")))
	g.connect("session", nil).want(badRequest)
	token := g.connect("session", fields{"client_ip": "198.51.100.7", "user_agent": "phone", "device_id": "a"}).connectReply().Session
	g.use(token, clientAt("198.51.100.7", "phone", "a")...).want(passed)
	g.use(token, clientAt("192.0.2.1", "phone", "a")...).want(mismatch)
	g.use(token, clientAt("198.51.100.7", "other", "a")...).want(mismatch)
	g.use(token, clientAt("198.51.100.7", "phone", "b")...).want(mismatch)
}
