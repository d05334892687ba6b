package admin_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func revokeText(t *testing.T, status int, token string, gates ...*gatetest.Gate) string {
	t.Helper()
	return gatetest.AskAdmin(t, status, gatetest.Revoking, gatetest.Fields{"token": token}, gates...)
}

func TestRevokingAnOpaqueTokenOrItsUserOutlastsARestart(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		p := gatetest.StartIntrospector(t)
		settings := p.Serving(s.Usual(t))
		g := gatetest.Start(t, settings)
		leaked, other, bobs, undated := p.Issue(nil), p.Issue(nil), p.Issue(gatetest.Fields{"sub": "bob"}), p.Issue(gatetest.Fields{"sub": "bob", "iat": nil})
		g.Get(leaked).Want(gatetest.Passed)
		g.Get(bobs).Want(gatetest.Passed)
		revokeText(t, http.StatusOK, leaked, g)
		revokeText(t, http.StatusOK, leaked, g)
		gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"user": "bob", "source": "default"}, g)
		postdated := p.Issue(gatetest.Fields{"sub": "bob", "iat": g.Now().Add(24 * time.Hour).Unix()})
		for range 2 {
			for _, token := range []string{leaked, bobs, undated, postdated} {
				g.Get(token).Want(gatetest.TokenRevoked)
			}
			g.Get(other).Want(gatetest.Passed)
			g.Advance(time.Minute)
			g.Get(p.Issue(gatetest.Fields{"sub": "bob", "iat": g.Now().Unix()})).Want(gatetest.Passed)
			g = g.Restart(settings)
		}
		if kept := g.Export() + fmt.Sprint(g.Logs.All()); strings.Contains(kept, leaked) {
			t.Errorf("the token is in %s", kept)
		}
	})
}

func TestAnOpaqueTokenIsRevokedForGoodUnlessItsEndIsKnown(t *testing.T) {
	const year = 365 * 24 * time.Hour
	end := gatetest.Epoch.Add(time.Hour).Unix()
	for _, row := range []struct {
		reply   string
		wait    time.Duration
		verdict string
	}{
		{gatetest.ActiveReply(gatetest.Fields{"exp": end}), 24 * time.Hour, gatetest.TokenRevoked},
		{gatetest.ActiveReply(gatetest.Fields{"exp": end}), 26 * time.Hour, gatetest.Passed},
		{gatetest.ActiveReply(nil), year, gatetest.TokenRevoked},
		{gatetest.ActiveReply(gatetest.Fields{"nbf": end}), year, gatetest.TokenRevoked},
		{"a fault", year, gatetest.TokenRevoked},
	} {
		p := gatetest.StartIntrospector(t)
		settings := p.Serving(gatetest.FileStorage(t).Usual(t))
		g := gatetest.Start(t, settings)
		p.Say("leaked", row.reply)
		reply := gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"token": "leaked"}, g)
		if unchecked := row.reply == "a fault" || strings.Contains(row.reply, "nbf"); strings.Contains(reply, `"unchecked":true`) != unchecked {
			t.Errorf("%s: the answer is %s", row.reply, reply)
		}
		p.Say("leaked", gatetest.ActiveReply(nil))
		g.Advance(row.wait)
		g.Restart(settings).Get("leaked").Check(row.reply, row.verdict)
	}
}

func TestABadCopyOfAnOpaqueTokenRevokesNothing(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	g := gatetest.Start(t, p.Serving(gatetest.FileStorage(t).Usual(t)))
	for cause, token := range map[string]string{"not active": "mistyped", "audience": p.Issue(gatetest.Fields{"aud": "other"})} {
		if answer := revokeText(t, http.StatusNotFound, token, g); !strings.Contains(answer, cause) {
			t.Errorf("want %q in %s", cause, answer)
		}
	}
}

func TestRevokingSendsNoGatewaysKeyToAnothersProvider(t *testing.T) {
	const expired = "an-expired-key-of-another-shape"
	p := gatetest.StartIntrospector(t)
	asking := gatetest.Start(t, p.Serving(config.Gateway{JWT: gatetest.Usual(t).JWT}))
	settings := gatetest.FileStorage(t).Apps(t)
	settings.APIKeys[0].Hashes, settings.APIKeys[0].Expires = []string{gatetest.HashOf(t, expired)}, config.Time(gatetest.Epoch)
	owning := gatetest.Start(t, settings)
	for _, key := range []string{gatetest.ReportsKey, expired, gatetest.WebSecret, gatetest.PipelineKey} {
		if answer := revokeText(t, http.StatusNotFound, key, asking, owning); !strings.Contains(answer, "API key") {
			t.Errorf("got %s", answer)
		}
	}
	session := owning.Upgrade(nil).Issued()
	revokeText(t, http.StatusOK, session.Refresh, asking, owning)
	revokeText(t, http.StatusNotFound, session.Refresh[:50], asking, owning)
	revokeText(t, http.StatusOK, owning.Token(nil), asking, owning)
	p.WantAsked()
}

func TestRevokingAsksAProviderOnlyIfTheTokenCanBeNoOthers(t *testing.T) {
	first, second := gatetest.StartIntrospector(t), gatetest.StartIntrospector(t)
	start := func(p *gatetest.Introspector, issuer, prefix string) *gatetest.Gate {
		s := gatetest.FileStorage(t)
		s.Tokens = &config.Tokens{Issuer: issuer}
		return gatetest.Start(t, p.Serving(s.Usual(t), gatetest.Prefixed(prefix)))
	}
	one, two, elsewhere := start(first, "one", gatetest.OpaquePrefix), start(second, "two", ""), start(second, "three", "other_")
	token := first.Issue(nil)
	revokeText(t, http.StatusOK, token, one, two)
	first.WantAsked()
	one.Get(token).Want(gatetest.TokenRevoked)
	first.WantAsked(token)

	token = first.Issue(nil)
	storeless := one.Beside(first.Serving(gatetest.Usual(t), gatetest.Prefixed(gatetest.OpaquePrefix)))
	if answer := revokeText(t, http.StatusOK, token, elsewhere, one, storeless); !strings.Contains(answer, "without a store") {
		t.Errorf("got %s", answer)
	}
	first.WantAsked(token)
	one.Get(token).Want(gatetest.TokenRevoked)
	second.WantAsked()
}
