package authn_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

const expiredKey = "an-expired-key-of-another-shape"

func TestWhatTheProviderNeverSees(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	settings := p.Serving(gatetest.RotatingApps(gatetest.FileStorage(t).Apps(t)))
	settings.From = []config.From{{Header: "Authorization"}, {Query: "access_token"}}
	settings.APIKeys = append(settings.APIKeys, config.APIKey{Name: "old", Hashes: []string{gatetest.HashOf(t, expiredKey)}, Expires: config.Time(gatetest.Epoch)})
	g := gatetest.Start(t, settings)
	token, session, ended, key := g.Token(nil), g.Upgrade(nil).Issued(), g.Upgrade(nil).Issued(), keyhash.Generate()
	g.RevokeToken(ended.Refresh).Want(gatetest.Answered)
	for what, text := range map[string]string{
		"a JWT": token, "an expired JWT": g.Token(testkit.Claims{"exp": 1}), "a forged JWT": gatetest.Tampered(token),
		"another issuer's JWT": g.Token(testkit.Claims{"iss": "other"}), "an unsigned JWT": gatetest.Segment(`{"alg":"none"}`) + ".e30.",
		"an encrypted JWT": gatetest.Segment(`{"alg":"dir","enc":"A256GCM"}`) + "..aXY.dGV4dA.dGFn",
		"a quoted JWT":     `"` + token + `"`, "a JWT in JSON": `{"token":"` + token + `"}`, "a JWT with a scheme": "Bearer+" + token,
		"a JWT without its signature": token[:strings.LastIndex(token, ".")], "a JWT cut in its header": token[:19],
		"an access token": session.Access, "an ended access token": ended.Access, "a quoted access token": "'" + session.Access + "'",
		"a refresh token": session.Refresh, "an ended refresh token": ended.Refresh, "a quoted refresh token": `"` + session.Refresh + `"`,
		"a cut refresh token": session.Refresh[:40], "a public token": gatetest.ShopPublic, "an app's secret": gatetest.WebSecret,
		"a key": gatetest.PipelineKey, "a key of another shape": gatetest.ReportsKey, "an expired key": expiredKey,
		"an unknown key": key, "a key with a prefix": "acme_" + key, "a quoted key": `"` + key + `"`, "a cut key": key[4 : len(key)-4], "a key in capitals": strings.ToUpper(key),
		"an escaped JWT": "Bearer%20" + token, "an escaped refresh token": "%22" + session.Refresh + "%22", "a JWT after a stray escape": "%," + token,
		"a JWT without its start": token[9:], "a JWT behind a word": "Bearer" + token,
		"a JWT with an indented header": gatetest.Segment(` {"alg":"ES256"}`) + token[strings.Index(token, "."):],
		"a space":                       "two words", "a tab": "two\twords", "a letter beyond ASCII": "pässword", "a delete": "pass\x7fword",
	} {
		for range 2 {
			g.Get(text)
			g.Send("GET /?access_token=" + url.QueryEscape(text))
			g.Exchange(text, nil)
		}
		if text != session.Access && text != session.Refresh { // other rows need the session
			g.RevokeToken(text)
		}
		if asked := p.Asked(); asked != nil {
			t.Errorf("the provider got %s, as %q", what, asked)
		}
	}
	g.Get(expiredKey).Want(gatetest.AppExpired)
}

func TestTokensThatOnlyResembleOursAreAskedAbout(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	g := gatetest.Start(t, p.Serving(gatetest.Usual(t)))
	for _, token := range []string{
		"x", "a.b.c", "ory_at_AbC-123.dEf_456", "a+b/c=&token=d%41;~", strings.Repeat("ab", 32), "xagr_" + strings.Repeat("A", 40),
		gatetest.Segment(`{"iv":"abc"}`), gatetest.Segment(`x"alg"`),
	} {
		p.Say(token, gatetest.ActiveReply(nil))
		g.Get(token).Check(token, gatetest.Passed)
		p.WantAsked(token)
	}
}

func TestTheProviderIsAskedOnlyIfNoOtherCredentialIsValid(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	g := gatetest.Start(t, p.Serving(gatetest.Everywhere(t)))
	token, stale := p.Issue(nil), g.Token(testkit.Claims{"exp": 1})
	othersWin := func() {
		g.Send("GET /", gatetest.Bearer(token), "Cookie: session="+g.Token(nil)).WantForwarded("X-Authgate-Method: jwt", "Authorization")
		g.Send("GET /", gatetest.Bearer(token), "X-Api-Key: "+gatetest.ReportsKey).WantForwarded("X-Authgate-Source: reports", "Authorization")
		p.WantAsked()
	}
	othersWin()
	g.Send("GET /", gatetest.Bearer(stale), "X-Api-Key: "+keyhash.Generate(), "Cookie: session="+token).WantForwarded("X-Authgate-Method: opaque", "Authorization", "X-Api-Key")
	p.WantAsked(token)
	othersWin()

	g.Send("GET /", gatetest.Bearer("junk"), "X-Api-Key: "+token).Want(gatetest.Passed)
	g.Send("GET /", gatetest.Bearer(stale), "X-Api-Key: junk").Want(gatetest.Expired)
	p.WantAsked("junk")
}

func TestEachProviderSeesOnlyItsPrefix(t *testing.T) {
	first, second := gatetest.StartIntrospector(t), gatetest.StartIntrospector(t)
	settings := first.Serving(gatetest.Usual(t), gatetest.Prefixed("one_"))
	settings.JWT = append(settings.JWT, second.Serving(gatetest.Usual(t), gatetest.Prefixed("two_"), func(b *config.JWT) { b.Name, b.Issuers = "second", []string{"second"} }).JWT...)
	g := gatetest.Start(t, settings)
	for _, token := range []string{"one_a", "two_a", "three_a", "ONE_a", "one", "xone_a"} {
		first.Say(token, gatetest.ActiveReply(nil))
		second.Say(token, gatetest.ActiveReply(nil))
		if token[:3] != "two" && token != "one_a" {
			g.Get(token).Check(token, gatetest.Invalid)
		}
	}
	g.Get("one_a").WantForwarded("X-Authgate-Source: default")
	g.Get("two_a").WantForwarded("X-Authgate-Source: second")
	g.Get("one_inactive").Want(gatetest.Invalid)
	first.WantAsked("one_a", "one_inactive")
	second.WantAsked("two_a")
}

// The gateways of a process share one queue, so this test cannot be parallel.
func TestATextThatCouldNotBeHashedMayBeAKey(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	g := gatetest.Start(t, p.Serving(gatetest.FileStorage(t).Usual(t), gatetest.Prefixed(gatetest.OpaquePrefix)))
	isBusy := []func(text string) bool{
		func(text string) bool { return g.Get(text).Code == http.StatusTooManyRequests },
		func(text string) bool { return g.RevokeToken(text).Code == http.StatusTooManyRequests },
		func(text string) bool {
			w := httptest.NewRecorder()
			authz.Admin(g.Gateway).ServeHTTP(w, gatetest.BodyRequest(gatetest.Revoking, `{"token":"`+text+`"}`))
			return w.Code == http.StatusServiceUnavailable && strings.Contains(w.Body.String(), "hashed")
		},
	}
	var (
		callers  sync.WaitGroup
		unhashed sync.Map
		busyWays atomic.Int32
	)
	for n := 0; busyWays.Load() != 0b111 && n < 50_000; n++ {
		callers.Go(func() {
			text := fmt.Sprintf("a-wrong-key-with-the-number-%d", n)
			if n%32 != 0 {
				g.Get(text)
			} else if way := n % len(isBusy); isBusy[way](gatetest.OpaquePrefix + text) {
				unhashed.Store(gatetest.OpaquePrefix+text, true)
				busyWays.Or(1 << way)
			}
		})
	}
	if callers.Wait(); busyWays.Load() != 0b111 {
		t.Errorf("only the ways %03b met a full queue", busyWays.Load())
	}
	for _, text := range p.Asked() {
		if _, found := unhashed.Load(text); found {
			t.Errorf("the provider got %s", text)
		}
	}
}

// A revoke hashes the text twice: as a key, and before the provider may be asked.
func TestAQueueThatFillsDuringARevokeLosesNoToken(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	g := gatetest.Start(t, p.Serving(gatetest.FileStorage(t).Usual(t), gatetest.Prefixed(gatetest.OpaquePrefix)))
	token := p.Issue(nil)
	t.Run("by its holder", func(t *testing.T) {
		authn.FillQueueAfter(t, 1)
		if status := g.RevokeToken(token).Code; status != http.StatusTooManyRequests {
			t.Errorf("got %d for a token that still works", status)
		}
	})
	t.Run("by the operator", func(t *testing.T) {
		authn.FillQueueAfter(t, 1)
		w := httptest.NewRecorder()
		if authz.Admin(g.Gateway).ServeHTTP(w, gatetest.BodyRequest(gatetest.Revoking, `{"token":"`+token+`"}`)); w.Code != http.StatusOK {
			t.Errorf("got %d: %s", w.Code, w.Body)
		}
	})
	p.WantAsked()
	g.Get(token).Want("401 token_revoked")
}
