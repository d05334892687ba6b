package login_test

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
