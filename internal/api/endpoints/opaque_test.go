package endpoints_test

import (
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestAnOpaqueTokenAtTheEndpoints(t *testing.T) {
	const notRevocable = "400 unsupported_token_type"
	p := gatetest.StartIntrospector(t)
	g := gatetest.Start(t, p.Serving(gatetest.RotatingApps(gatetest.FileStorage(t).Apps(t))))
	token := p.Issue(gatetest.Fields{"exp": g.Now().Unix() + 60})
	g.Exchange(token, nil).Want(gatetest.BadRequest)
	p.WantAsked()

	if body := g.Send("GET /auth/verify", gatetest.Bearer(token)).Want(gatetest.Answered).Body.String(); !strings.Contains(body, `"alice"`) {
		t.Errorf("verify says %s", body)
	}
	g.Send("GET /auth/verify", gatetest.Bearer("junk")).Want(gatetest.Invalid)
	g.Call("rotate", nil, gatetest.Bearer(token)).Want(gatetest.NotAccepted)
	g.Child(gatetest.Issued{Access: token, Refresh: g.Upgrade(nil).Issued().Refresh}, nil).Want(gatetest.NotAccepted)
	g.Exchange(token, gatetest.Fields{"subject_token_type": "urn:ietf:params:oauth:token-type:access_token"}).Want(gatetest.BadRequest)

	p.Say("broken", "a fault")
	for text, verdict := range map[string]string{
		token: notRevocable, p.Issue(gatetest.Fields{"nbf": g.Now().Unix() + 3600}): notRevocable,
		"junk": gatetest.Answered, p.Issue(gatetest.Fields{"exp": 1}): gatetest.Answered, "broken": gatetest.Unavailable,
	} {
		g.RevokeToken(text).Check(text, verdict)
	}
	g.Get(token).Want(gatetest.Passed)
}
