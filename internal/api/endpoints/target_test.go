package endpoints_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit/gatetest"
	"github.com/authgate/authgate/internal/verify/jwt"
)

func issuingFor(t *testing.T, issuer string) *gatetest.Gate {
	settings := gatetest.FileStorage(t).Apps(t)
	settings.Tokens.Issuer, settings.Resources = issuer, []config.Resource{{URL: "https://api.test/web/backend"}, {URL: "https://api.test/"}}
	return gatetest.Start(t, settings)
}

func TestAGrantMayNameTheAppOrAResource(t *testing.T) {
	const invalidTarget = "400 invalid_target"
	g := issuingFor(t, "https://api.test")
	for _, row := range []struct {
		target  any
		verdict string
	}{
		{"web", gatetest.Answered}, {"", gatetest.Answered}, {"https://api.test", gatetest.Answered},
		{"https://api.test/web/backend", gatetest.Answered}, {"https://api.test/web/backend/", gatetest.Answered},
		{[]string{"web", "https://api.test/"}, gatetest.Answered},
		{"shop", invalidTarget}, {"https://other.test/web/backend", invalidTarget}, {"https://api.test/web", invalidTarget},
		{[]string{"https://api.test/", "shop"}, invalidTarget}, {gatetest.Fields{}, gatetest.BadRequest},
	} {
		for _, name := range []string{"resource", "audience"} {
			more := gatetest.Fields{name: row.target}
			g.ClientCredentials(more).Check(fmt.Sprint(more), row.verdict)
			g.Exchange(g.Token(nil), more).Check(fmt.Sprint("exchange ", more), row.verdict)
		}
	}
	access := g.ClientCredentials(gatetest.Fields{"resource": "https://api.test/web/backend"}).Issued().Access
	g.Send("GET /web/backend", gatetest.Bearer(access)).Want(gatetest.Passed)
	if sent, err := jwt.Parse(access); err != nil || sent.Audience.Text() != "web" || sent.Claims.Member("sub").Present() {
		t.Errorf("the token has %s, %v", sent.Claims, err)
	}
	g.Call("token", gatetest.Fields{"grant_type": "refresh_token", "refresh_token": g.Upgrade(nil).Issued().Refresh, "resource": "https://other.test/"}).Issued()
}

func TestTheAuthorizationEndpointOffersNoFlow(t *testing.T) {
	g := issuingFor(t, "https://api.test")
	body := g.Send("GET /.well-known/oauth-authorization-server").Want(gatetest.Answered).Body.String()
	if !strings.Contains(body, `"authorization_endpoint":"https://api.test/auth/no-sign-in"`) || !strings.Contains(body, `"response_types_supported":[]`) || strings.Contains(body, "authorization_code") {
		t.Errorf("the metadata is %s", body)
	}
	g.Send("GET /auth/no-sign-in?response_type=code&redirect_uri=https://client.test/").Want("400 unsupported_response_type").WantHeaders("Location")
	g.Send("GET /auth/authorize").Want(gatetest.Missing)
	g.Stop()
	gatetest.Start(t, gatetest.FileStorage(t).Apps(t)).Send("GET /auth/no-sign-in").Want(gatetest.Missing)
}
