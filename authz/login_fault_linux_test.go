package authz_test

import (
	"strings"
	"testing"
)

func TestLoginThatCannotBeStoredGives503(t *testing.T) {
	s := fileStorage(t)
	g := start(t, s.logins(t, byHeader))
	restore := s.refuseWrites(t)
	for _, body := range []string{"", "{}", strings.Repeat("x", 2<<20)} {
		g.login(200, body, "X-User: 7", "Set-Cookie: a=b").wantWithheld()
	}
	g.wantUser("", 401, "wrong password")
	restore()
	g.wantUser("7", 200, "{}", "X-User: 7")
}

func TestConnectionThatCannotBeStoredGives503(t *testing.T) {
	s := fileStorage(t)
	g := start(t, s.connecting(t))
	user := g.connect("session", nil).connectReply()
	g.upstream = replying(200, "connected", "Set-Cookie: a=b")
	restore := s.refuseWrites(t)
	g.addSource(user.Session).wantWithheld()
	g.do(bodyRequest("POST /sources", "{}", bearer(user.Session), expects)).wantHeaders("Connection: close")
	g.connect("session", nil).want(unavailable)
	g.connect("session", fields{"client_user_id": "new"}).want(unavailable)
	restore()
	g.connect("id", nil).wantNotConnected()
	g.addSource(user.Session).want(passed)

	defer s.refuseWrites(t)()
	if o := g.addSource(user.Session); o.Code != 200 {
		t.Errorf("a user who has connected needs no write, and got %d", o.Code)
	}
}
