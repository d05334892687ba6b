package endpoints_test

import (
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestRevokingAnOutsideJWTIsRefused(t *testing.T) {
	const unsupported = "400 unsupported_token_type"
	g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t))
	token := g.Token(nil)
	g.RevokeToken(token).Want(unsupported)
	g.Get(token).Want(gatetest.Passed)
	g.RevokeToken(g.Token(testkit.Claims{"nbf": g.Now().Add(time.Minute).Unix()})).Check("valid later", unsupported)
	g.RevokeToken(g.Token(testkit.Claims{"exp": g.Now().Add(-time.Hour).Unix()})).Check("expired", gatetest.Answered)

	settings := gatetest.FileStorage(t).Apps(t)
	settings.JWT[0].Key, settings.JWT[0].JWKSURL = "", gatetest.StartProvider(t, nil).URL
	gatetest.Start(t, settings).RevokeToken(token).Check("the issuer's keys are out of reach", gatetest.Unavailable)
}

func TestRevokingAKeyIsRefused(t *testing.T) {
	settings := gatetest.FileStorage(t).Apps(t)
	settings.APIKeys[1].Expires = config.Time(gatetest.Epoch)
	g := gatetest.Start(t, settings)
	for name, live := range map[string]string{"an API key": gatetest.PipelineKey, "an app's secret": gatetest.WebSecret} {
		g.RevokeToken(live).Check(name, "400 unsupported_token_type")
	}
	g.Get(gatetest.PipelineKey).Want(gatetest.Passed)
	g.RevokeToken(gatetest.ReportsKey).Check("an expired key", gatetest.Answered)
	g.RevokeToken(gatetest.PipelineKey+"0").Check("an unknown key", gatetest.Answered)
}

func TestAMessageIsNoCredential(t *testing.T) {
	settings := gatetest.FileStorage(t).Apps(t)
	settings.JWT[0].Rotate = &config.Rotate{Lifetime: config.Duration(2 * time.Hour)}
	g := gatetest.Start(t, settings)
	typed := func(typ any) string {
		return gatetest.UsualKey(t).SignWithHeader(t, testkit.Claims{"typ": typ}, g.Claims(nil))
	}
	for _, typ := range []string{
		"logout+jwt", "secevent+jwt", "dpop+jwt", "Logout+JWT", "application/secevent+jwt", "APPLICATION/DPOP+JWT", "logout+jwt ; v=1",
	} {
		token := typed(typ)
		g.Get(token).Check(typ, gatetest.Invalid)
		g.Send("GET /auth/verify", gatetest.Bearer(token)).Check(typ, gatetest.Invalid)
		g.Send("POST /auth/rotate", gatetest.Bearer(token)).Check(typ, gatetest.Invalid)
		g.Exchange(token, nil).Check(typ, gatetest.BadRequest)
	}
	for _, typ := range []any{nil, "JWT", "at+jwt", "application/at+jwt", "Bearer"} {
		g.Get(typed(typ)).Want(gatetest.Passed)
		g.Send("POST /auth/rotate", gatetest.Bearer(typed(typ))).Issued()
		g.Exchange(typed(typ), nil).Issued()
	}
}
