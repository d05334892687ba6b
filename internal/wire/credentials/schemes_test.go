package credentials_test

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
	"github.com/authgate/authgate/internal/wire/credentials"
)

const key = gatetest.PipelineKey

var (
	bearerOnly = config.From{Header: "Authorization"}
	basic      = config.From{Basic: true}
	challenge  = config.From{Basic: true, Challenge: true}
	websocket  = config.From{WebSocket: true}
)

func asBasic(pair string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(pair))
}

func reading(settings config.Gateway, from ...config.From) config.Gateway {
	settings.From = from
	return settings
}

func TestSchemes(t *testing.T) {
	g := gatetest.Start(t, reading(gatetest.Usual(t),
		config.From{Header: "Authorization", Schemes: "Token ApiKey"},
		config.From{Header: "X-Key", Schemes: "Splunk NONE"},
		config.From{Header: "X-Named", Schemes: "Bearer"},
		config.From{Cookie: "session"},
	))
	for header, want := range map[string]string{
		"Authorization: Token KEY":       gatetest.Passed,
		"Authorization: apikey \t KEY":   gatetest.Passed,
		"Authorization: Bearer KEY":      gatetest.Invalid,
		"Authorization: TokenKEY":        gatetest.Invalid,
		"Authorization: Token Token KEY": gatetest.Invalid,
		"Authorization: KEY":             gatetest.Invalid,
		"Authorization: Token":           gatetest.Missing,
		"X-Key: KEY":                     gatetest.Passed,
		"X-Key: splunk KEY":              gatetest.Passed,
		"X-Key: none KEY":                gatetest.Invalid,
		"X-Named: KEY":                   gatetest.Invalid,
		`Cookie: session="Bearer KEY"`:   gatetest.Passed,
		"Cookie: session=Bearer%20KEY":   gatetest.Passed,
		"Cookie: session=bearer+KEY":     gatetest.Passed,
		"Cookie: session=BearerKEY":      gatetest.Invalid,
	} {
		g.Send("GET /", strings.ReplaceAll(header, "KEY", key)).Check(header, want)
	}
}

func TestBasic(t *testing.T) {
	for _, from := range [][]config.From{{basic}, {bearerOnly, basic}, {basic, {Header: "Authorization", Schemes: "Bearer none"}}} {
		g := gatetest.Start(t, reading(gatetest.Usual(t), from...))
		for pair, want := range map[string]string{
			"any:KEY":   gatetest.Passed,
			":KEY":      gatetest.Passed,
			"KEY:":      gatetest.Passed,
			"KEY":       gatetest.Passed,
			"KEY:wrong": gatetest.Invalid,
			"a:b:KEY":   gatetest.Invalid,
			":":         gatetest.Invalid,
		} {
			g.Send("GET /", asBasic(strings.ReplaceAll(pair, "KEY", key))).Check(pair, want)
		}
		g.Send("GET /", strings.TrimRight(asBasic("a:"+key), "=")).WantForwarded("Authorization", "X-Authgate-User", "X-Authgate-Source: pipeline")
		g.Send("GET /", asBasic(key), asBasic(key)).Want(gatetest.Ambiguous)
		g.Send("GET /", asBasic(key), gatetest.Bearer(key)).Want(gatetest.Ambiguous)
		g.Send("GET /", asBasic(":"+strings.Repeat("x", 16<<10+1))).Want("431 too_large")
		jwt := asBasic("mallory:" + g.Token(nil))
		g.Send("GET /", jwt).WantForwarded(jwt, "X-Authgate-User: "+testkit.User)
		g.Send("GET /", gatetest.Bearer(key)).Check("Bearer", map[bool]string{true: gatetest.Passed, false: gatetest.Invalid}[len(from) == 2])
	}
}

func TestARefusalNamesTheWrongForm(t *testing.T) {
	both := []config.From{{Header: "Authorization", Schemes: "Bearer Token"}, basic}
	for _, row := range []struct {
		from         []config.From
		header, want string
	}{
		{nil, "Authorization: Token " + key, "from header Authorization Bearer Token"},
		{nil, asBasic(key), "from basic, beside from header Authorization Bearer"},
		{nil, "Authorization: Token", "no credential after its scheme"},
		{nil, "Authorization: Bearer:" + key, "a colon after its scheme"},
		{nil, "Authorization: none " + key, "the word none"},
		{nil, "Authorization: " + key, "from header Authorization Bearer none"},
		{nil, "Authorization: " + gatetest.ReportsKey + " x", "no scheme"},
		{nil, "Authorization: Bearer", "no credential after its scheme"},
		{nil, gatetest.Bearer("x" + key), "The credential is not valid"},
		{both, "Authorization: Splunk " + key, "from header Authorization Bearer Token Splunk"},
		{both, "Authorization: Basic " + key, "not base64"},
		{both, "Authorization: Basic", "neither a password nor a user name"},
		{both, asBasic(":" + key + "\n"), "line break"},
		{both, asBasic(":x" + key), "The credential is not valid"},
		{[]config.From{basic}, gatetest.Bearer(key), "from header Authorization Bearer"},
		{[]config.From{{Header: "X-Key"}}, "X-Key: Token " + key, "from header X-Key Bearer Token none"},
	} {
		g := gatetest.Start(t, reading(gatetest.Usual(t), row.from...))
		o := g.Send("GET /", row.header)
		o.WantStatus(401)
		if all := o.Body.String() + fmt.Sprint(g.Logs.All()); !strings.Contains(o.Body.String(), row.want) || strings.Contains(all, key) || strings.Contains(all, gatetest.ReportsKey) {
			t.Errorf("%.25s: got %s, want %q and no key", row.header, all, row.want)
		}
	}
}

func TestAChallengeMakesBasicCountAsACookie(t *testing.T) {
	const crossSite, offer = "Sec-Fetch-Site: cross-site", `Basic realm="authgate", charset="UTF-8"`
	for from, forged := range map[config.From]string{basic: gatetest.Passed, challenge: gatetest.Forbidden} {
		g := gatetest.Start(t, reading(gatetest.Usual(t, gatetest.Route("/admin", gatetest.Scope("admin"))), bearerOnly, from))
		if o := g.Send("POST /", asBasic(key), crossSite).Want(forged); from.Challenge && !strings.Contains(o.Body.String(), "remembered password") {
			t.Errorf("the refusal is %s", o.Body)
		}
		g.Send("GET /", asBasic(key), crossSite, "Upgrade: websocket", "Connection: Upgrade").Want(forged)
		g.Send("GET /", asBasic(key), crossSite).Want(gatetest.Passed)
		g.Send("POST /", asBasic(key), "Sec-Fetch-Site: same-origin").Want(gatetest.Passed)
		g.Send("POST /", gatetest.Bearer(key), crossSite).Want(gatetest.Passed)

		offers := func(o gatetest.Outcome) bool {
			return slices.Contains(o.SentHeader().Values("WWW-Authenticate"), offer)
		}
		if offers(g.Send("GET /")) != from.Challenge || offers(g.Send("GET /", asBasic("a:wrong"))) != from.Challenge || offers(g.Send("GET /admin", asBasic(key))) {
			t.Errorf("%+v: only a 401 offers Basic, and only with challenge", from)
		}
	}
}

func TestARememberedPasswordStaysOffPublicRoutes(t *testing.T) {
	settings := gatetest.Usual(t, gatetest.Route("/static/*", gatetest.Public))
	g := gatetest.Start(t, reading(settings, bearerOnly, challenge))
	g.Send("GET /static/a", asBasic(key)).WantForwarded("Authorization")
	g.Send("GET /static/a", gatetest.Bearer(key)).WantForwarded(gatetest.Bearer(key))
	gatetest.Start(t, reading(settings, basic)).Send("GET /static/a", asBasic(key)).WantForwarded(asBasic(key))
	settings.ForwardCredential = config.ForwardAll
	gatetest.Start(t, reading(settings, challenge)).Send("GET /static/a", asBasic(key)).WantForwarded(asBasic(key))
}

func TestWhoGetsASuccessor(t *testing.T) {
	g := gatetest.Start(t, reading(gatetest.Rotating(t), config.From{Header: "Authorization", Schemes: "Token"}, challenge, websocket))
	for _, row := range []struct {
		send    func(token string) []string
		stamped bool
	}{
		{func(token string) []string { return []string{"Authorization: Token " + token} }, true},
		{func(token string) []string { return []string{asBasic(":" + token)} }, true},
		{func(token string) []string { return []string{asBasic(":" + token), "Sec-Fetch-Site: same-origin"} }, false},
		{func(token string) []string { return offering("bearer, " + token) }, true},
		{func(token string) []string { return append(offering("bearer, "+token), "Origin: https://app.test") }, false},
	} {
		headers := row.send(g.Token(testkit.Claims{"exp": g.Now().Add(time.Minute).Unix()}))
		if got := g.Send("GET /", headers...).Want(gatetest.Passed).SentHeader().Get("Authorization"); strings.HasPrefix(got, "Bearer ey") != row.stamped {
			t.Errorf("%.30q: the stamp is %.20q", headers, got)
		}
	}
}

func TestAnAppsTokenStandsInEverySource(t *testing.T) {
	g := gatetest.Start(t, reading(gatetest.FileStorage(t).Apps(t), config.From{Header: "Authorization", Schemes: "Bearer Token"}, basic, websocket))
	token := g.Upgrade(nil).Issued().Access
	for _, headers := range [][]string{{"Authorization: Token " + token}, {asBasic("a:" + token)}, offering("bearer, " + token)} {
		g.Send("GET /web", headers...).WantForwarded("X-Authgate-Source: web")
	}
}

func FuzzSchemes(f *testing.F) {
	for _, seed := range []string{"Token a", "Basic YTpi", "Basic Og==", "basic\t=", "Bearer", "a:b"} {
		f.Add(seed)
	}
	sources := credentials.NewSources([]config.From{{Header: "Authorization", Schemes: "Token none"}, basic})
	f.Fuzz(func(t *testing.T, text string) {
		r := gatetest.Request("GET /")
		r.Header.Set("Authorization", text)
		found, _ := sources.Read(r, nil)
		if len(found) > 1 {
			t.Fatalf("one header gave %+v", found)
		}
		for _, credential := range found {
			_ = sources.WrongForm(r, credential.From)
		}
		// net/http is the second opinion, wherever it reads a password.
		r.SetBasicAuth("user", text)
		found, refused := sources.Read(r, nil)
		if _, password, _ := r.BasicAuth(); refused == nil && password != "" && !strings.HasSuffix(password, "\n") && (len(found) != 1 || found[0].Value != password) {
			t.Fatalf("the password %q was read as %+v", password, found)
		}
	})
}
