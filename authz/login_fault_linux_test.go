package authz_test

import (
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestLoginThatCannotBeStoredGives503(t *testing.T) {
	s := gatetest.FileStorage(t)
	g := gatetest.Start(t, s.Logins(t, gatetest.ByHeader))
	restore := s.RefuseWrites(t)
	for _, body := range []string{"", "{}", strings.Repeat("x", 2<<20)} {
		g.Login(200, body, "X-User: 7", "Set-Cookie: a=b").WantWithheld()
	}
	wantUser(g, "", 401, "wrong password")
	restore()
	wantUser(g, "7", 200, "{}", "X-User: 7")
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
