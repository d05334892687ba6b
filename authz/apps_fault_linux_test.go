package authz_test

import (
	"net/http"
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

func TestRevocationThatCannotBeStoredIsAFailure(t *testing.T) {
	s := gatetest.FileStorage(t)
	g := gatetest.Start(t, s.Apps(t))
	export := g.Export()
	s.RefuseWrites(t)
	gatetest.AskAdmin(t, http.StatusServiceUnavailable, gatetest.Revoking, gatetest.Fields{"app": "web"}, g)
	gatetest.AskAdmin(t, http.StatusServiceUnavailable, gatetest.Erasing, gatetest.Fields{"user": "bob", "source": "web"}, g)
	other := g.Beside(gatetest.FileStorage(t).Apps(t))
	other.Upgrade(nil).Issued()
	if w := g.TryImport("", other.Export()); w.Code != http.StatusServiceUnavailable || g.Export() != export {
		t.Errorf("the import gave %d %s", w.Code, w.Body)
	}
}
