package endpoints_test

import (
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestUnwritableStoreGives503AndSpendsNothing(t *testing.T) {
	s := gatetest.FileStorage(t)
	g := gatetest.Start(t, gatetest.RotatingApps(s.Apps(t)))
	spent, subject := g.Upgrade(nil).Issued(), g.Token(nil)
	tokens := g.Renew(spent, nil).Issued()
	child := g.Child(tokens, nil).Issued()
	g.Advance(time.Minute)

	restore := s.RefuseWrites(t)
	for name, o := range map[string]gatetest.Outcome{
		"upgrade":            g.Upgrade(nil),
		"vouch":              g.Vouch(gatetest.Fields{"user_id": "bob"}),
		"renew":              g.Renew(tokens, nil),
		"refresh":            g.Call("token", gatetest.Fields{"grant_type": "refresh_token", "refresh_token": tokens.Refresh}),
		"late reuse":         g.Renew(spent, nil),
		"client credentials": g.ClientCredentials(nil),
		"exchange":           g.Exchange(subject, nil),
		"revoke":             g.RevokeToken(tokens.Refresh),
		"revoke a child":     g.RevokeToken(child.Access),
		"rotate":             g.Send("POST /auth/rotate", gatetest.Bearer(subject)),
	} {
		o.Check(name, gatetest.Unavailable)
		o.WantHeaders("Retry-After: 1")
	}
	g.Use(tokens.Access).Want(gatetest.Passed)
	g.Use(child.Access).Want(gatetest.Passed)
	restore()

	g.Advance(time.Minute)
	g.Use(g.Renew(tokens, nil).Issued().Access).Want(gatetest.Passed)
	g.Send("POST /auth/rotate", gatetest.Bearer(subject)).Want(gatetest.Answered)
}

func TestConnectionThatCannotBeStoredGives503(t *testing.T) {
	s := gatetest.FileStorage(t)
	g := gatetest.Start(t, s.Connecting(t))
	user := g.Connect("session", nil).ConnectReply()
	g.Upstream = gatetest.Replying(200, "connected", "Set-Cookie: a=b")
	restore := s.RefuseWrites(t)
	g.AddSource(user.Session).WantWithheld()
	g.Do(gatetest.BodyRequest("POST /sources", "{}", gatetest.Bearer(user.Session), gatetest.ExpectContinue)).WantHeaders("Connection: close")
	g.Connect("session", nil).Want(gatetest.Unavailable)
	g.Connect("session", gatetest.Fields{"client_user_id": "new"}).Want(gatetest.Unavailable)
	restore()
	wantNotConnected(g.Connect("id", nil))
	g.AddSource(user.Session).Want(gatetest.Passed)

	defer s.RefuseWrites(t)()
	if o := g.AddSource(user.Session); o.Code != 200 {
		t.Errorf("a user who has connected needs no write, and got %d", o.Code)
	}
}
