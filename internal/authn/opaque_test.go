package authn_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestAReplyIsTrustedForTheCacheTimeAndNeverPastExp(t *testing.T) {
	for _, row := range []struct {
		cache, exp, lasts time.Duration
	}{
		{0, 0, 30 * time.Second}, {0, time.Hour, 30 * time.Second}, {time.Second, 0, time.Second},
		{time.Hour, 0, time.Hour}, {time.Hour, time.Minute, time.Minute},
	} {
		p, changes := gatetest.StartIntrospector(t), gatetest.Fields{}
		g := gatetest.Start(t, p.Serving(gatetest.Usual(t), func(b *config.JWT) { b.Introspect.Cache = config.Duration(row.cache) }))
		if row.exp != 0 {
			changes["exp"] = g.Now().Add(row.exp).Unix()
		}
		token := p.Issue(changes)
		g.Get(token).Want(gatetest.Passed)
		p.Say(token, "")
		g.Advance(row.lasts - time.Millisecond)
		g.Get(token).Check(fmt.Sprint(row), gatetest.Passed)
		p.WantAsked(token)
		g.Advance(time.Millisecond)
		g.Get(token).Check(fmt.Sprint(row), gatetest.Invalid)
		p.WantAsked(token)
	}
}

func TestATokenThatEndsWithinAMomentOrDuringTheCallIsRefused(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	g := gatetest.Start(t, p.Serving(gatetest.Usual(t)))
	token := p.Issue(gatetest.Fields{"exp": g.Now().Unix() + 1})
	g.Get(token).Want(gatetest.Passed)
	g.Advance(time.Second)
	g.Get(token).Want(gatetest.Expired)

	p.Handle(gatetest.IntrospectPath, func(w http.ResponseWriter, r *http.Request) { g.Advance(time.Second); p.Answer(w, r) })
	g.Get(p.Issue(gatetest.Fields{"exp": g.Now().Unix() + 1})).Want(gatetest.Expired)
}

func TestOnRoutesAnOpaqueTokenCountsAsItsBlock(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	g := gatetest.Start(t, p.Serving(gatetest.Usual(t,
		gatetest.Route("/enforced", `"enforce_jwt":true`), gatetest.Route("/named", `"allow":["default"]`), gatetest.Route("/jwts", `"allow":["jwt"]`),
		gatetest.Route("/keys", `"allow":["api_key"]`), gatetest.Route("/read", gatetest.Scope("read")), gatetest.Route("/write", gatetest.Scope("write")),
		gatetest.Route("/users/:id", `"require":[{"claim":"sub","values":[":id"]}]`), gatetest.Route("/public", gatetest.Public),
	)))
	token := p.Issue(gatetest.Fields{"scope": "read"})
	g.Send("GET /public", gatetest.Bearer(token)).Want(gatetest.Passed)
	p.WantAsked()
	for range 2 {
		for path, verdict := range map[string]string{
			"/enforced": gatetest.Passed, "/named": gatetest.Passed, "/jwts": gatetest.Passed, "/keys": gatetest.NotAccepted,
			"/read": gatetest.Passed, "/write": gatetest.Forbidden, "/users/alice": gatetest.Passed, "/users/bob": gatetest.Forbidden,
		} {
			g.Send("GET "+path, gatetest.Bearer(token)).Check("", verdict)
		}
	}
	p.WantAsked(token)

	p.Say(token, gatetest.ActiveReply(gatetest.Fields{"scope": "write"}))
	g.Advance(30 * time.Second)
	g.Send("GET /read", gatetest.Bearer(token)).Want(gatetest.Forbidden)
	g.Send("GET /write", gatetest.Bearer(token)).Want(gatetest.Passed)
}

func TestAnOpaqueTokenIsForwardedAsAJWTAndNeverRotated(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	token := p.Issue(gatetest.Fields{"exp": gatetest.Epoch.Add(time.Minute).Unix()})
	for forward, header := range map[config.Forward]string{"": gatetest.Bearer(token), config.ForwardJWT: gatetest.Bearer(token), config.ForwardAll: gatetest.Bearer(token), config.ForwardNone: "Authorization"} {
		settings := p.Serving(gatetest.Rotating(t))
		settings.ForwardCredential = forward
		g := gatetest.Start(t, settings)
		g.Get(token).WantForwarded(header).WantUnstamped()
		g.Stop()
	}
}

func TestTheChainOfAnOpaqueTokenIsPartOfTheStoredFormat(t *testing.T) {
	// The first 18 bytes of the SHA-256 vector in FIPS 180.
	if got := authn.ChainOfOpaque("abc"); got != "ungWv48Bz-pBQUDeXa4iI7AD" {
		t.Errorf("got %s", got)
	}
}
