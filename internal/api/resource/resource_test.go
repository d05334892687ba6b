package resource_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

const (
	wellKnown = "/.well-known/oauth-protected-resource"
	site      = "https://api.test"
	mcp       = site + "/mcp"
)

func protecting(settings config.Gateway, urls ...string) config.Gateway {
	for _, url := range urls {
		settings.Resources = append(settings.Resources, config.Resource{URL: url})
	}
	return settings
}

func TestTheDocumentIsOpenToAnyoneFromAnyOrigin(t *testing.T) {
	const origin, anyOrigin = "Origin: https://page.test", "Access-Control-Allow-Origin: *"
	for _, cors := range []*config.CORS{nil, {Origins: []string{"https://page.test"}}, {Origins: []string{"https://other.test"}}, {Upstream: true}} {
		settings := gatetest.Usual(t, gatetest.Route("/*", gatetest.Deny), gatetest.Route("/mcp", ""))
		settings.CORS, settings.Resources = cors, []config.Resource{{URL: "https://API.test:443/mcp", Scopes: []string{"read", "write"}}}
		g := gatetest.Start(t, settings)
		o := g.Send("GET http://forged.test"+wellKnown+"/mcp?resource=x", origin, "X-Forwarded-Host: forged.test", gatetest.Bearer("junk")).Want(gatetest.Answered)
		o.WantHeaders(anyOrigin, gatetest.AsJSON, "Access-Control-Allow-Credentials")
		if got := strings.TrimSpace(o.Body.String()); got != `{"resource":"https://API.test:443/mcp","authorization_servers":["https://issuer.test/"],"scopes_supported":["read","write"]}` {
			t.Errorf("the document is %s", got)
		}
		g.Send("HEAD " + wellKnown + "/mcp").Want(gatetest.Answered)
		g.Send("OPTIONS "+wellKnown+"/mcp", origin, "Access-Control-Request-Method: GET", "Access-Control-Request-Headers: mcp-protocol-version").
			Want("204").WantHeaders(anyOrigin, "Access-Control-Allow-Headers: *, Authorization", "Access-Control-Allow-Credentials")
		g.Send("POST "+wellKnown+"/mcp", origin).Want("405 invalid_request").WantHeaders("Allow: GET, HEAD")
	}
}

func TestOtherEndpointsStayClosedToOtherOrigins(t *testing.T) {
	g := gatetest.Start(t, protecting(gatetest.FileStorage(t).Apps(t), mcp))
	g.Send("GET /auth/jwks.json", "Origin: https://page.test").Want(gatetest.Answered).WantHeaders("Access-Control-Allow-Origin")
	g.Send("OPTIONS /auth/token").Want("405 invalid_request")
}

func TestWhereTheDocumentIsServed(t *testing.T) {
	// The first place is the one that a refusal names.
	for path, places := range map[string][]string{"": {""}, "/": {"", "/"}, "/mcp": {"/mcp"}, "/mcp/": {"/mcp/", "/mcp"}, "/a%20b/c": {"/a%20b/c"}} {
		g := gatetest.Start(t, protecting(gatetest.Usual(t), site+path))
		g.Send("GET " + cmp.Or(path, "/")).WantHeaders(`WWW-Authenticate: Bearer realm="authgate", resource_metadata="` + site + wellKnown + places[0] + `"`)
		for _, place := range []string{"", "/", "/mcp", "/mcp/", "/mcp/x", "/a%20b/c"} {
			if o := g.Send("GET " + wellKnown + place); !slices.Contains(places, place) {
				o.Check(path, gatetest.Missing)
			} else if got := strings.TrimSpace(o.Body.String()); got != `{"resource":"`+site+path+`","authorization_servers":["https://issuer.test/"]}` {
				t.Errorf("%s has %s", place, got)
			}
		}
	}
}

func TestARefusalNamesTheNearestResource(t *testing.T) {
	g := gatetest.Start(t, protecting(gatetest.Usual(t), mcp, mcp+"/admin", site+"/other/"))
	for path, place := range map[string]string{
		"/mcp": "/mcp", "/mcp/": "/mcp", "/mcp/x?a=b": "/mcp", "/mcp/administer": "/mcp", "/mcp/admin/x": "/mcp/admin", "/other": "/other/", "/mcpx": "", "/": "",
	} {
		want := `WWW-Authenticate: Bearer realm="authgate"`
		if place != "" {
			want += `, resource_metadata="` + site + wellKnown + place + `"`
		}
		g.Send("POST http://forged.test" + path).Want(gatetest.Missing).WantHeaders(want)
	}
}

// mixed has blocks and an app of each kind that matters to a resource.
func mixed(t *testing.T, routes ...config.Route) config.Gateway {
	settings := gatetest.FileStorage(t).Apps(t)
	block := func(name, audience string, issuers ...string) {
		b := gatetest.Trusting(gatetest.UsualKey(t))
		b.Name, b.Issuers, b.Audiences = name, issuers, []string{audience}
		settings.JWT = append(settings.JWT, b)
	}
	block("second", "b", "name", "http://second.test", testkit.Issuer)
	block("nameless", "c", "name")
	settings.Tokens.Issuer, settings.Routes = site, routes
	return protecting(settings, mcp)
}

func allowing(head string, sources ...string) config.Route {
	route := gatetest.Route(head, "")
	route.Allow = sources
	return route
}

func TestTheServersAreThoseThatTheRouteAllows(t *testing.T) {
	const first, second = testkit.Issuer, "http://second.test"
	for _, row := range []struct {
		routes []config.Route
		want   []string
	}{
		{nil, []string{first, second}},
		{[]config.Route{allowing("/mcp", "jwt")}, []string{first, second}},
		{[]config.Route{allowing("/mcp/*", "default", "nameless", "pipeline", "web")}, []string{first}},
		{[]config.Route{allowing("/mcp", "second")}, []string{second, first}},
		{[]config.Route{allowing("/mcp", "web.secret", "shop.secret", "default")}, []string{first, site}},
		{[]config.Route{allowing("POST /mcp", "default"), allowing("DELETE /mcp", "web.secret"), gatetest.Route("/*", gatetest.Deny)}, []string{first, site}},
		{[]config.Route{allowing("POST /mcp", "default")}, []string{first}},
		{[]config.Route{gatetest.Route("/mcp", `"allow":["default","web.secret"],"enforce_jwt":true`)}, []string{first}},
	} {
		g := gatetest.Start(t, mixed(t, row.routes...))
		var got struct {
			Servers []string `json:"authorization_servers"`
		}
		if err := json.NewDecoder(g.Send("GET " + wellKnown + "/mcp").Body).Decode(&got); err != nil || !slices.Equal(got.Servers, row.want) {
			t.Errorf("%+v: got %q, %v, want %q", row.routes, got.Servers, err, row.want)
		}
		g.Stop()
	}
}

func TestResourcesThatDoNotLoad(t *testing.T) {
	anyAudience := func(settings config.Gateway) config.Gateway {
		settings.JWT[1].Audiences = []string{"*"}
		return settings
	}
	unnamed := mixed(t, allowing("/mcp", "web.secret"))
	unnamed.Tokens.Issuer = ""
	for n, row := range []struct {
		settings config.Gateway
		want     string
	}{
		{anyAudience(mixed(t)), "jwt second has `audience *`"},
		{anyAudience(mixed(t, allowing("POST /mcp", "default"), allowing("DELETE /mcp", "second"))), "jwt second has `audience *`"},
		{anyAudience(mixed(t, allowing("/mcp", "default"))), "<nil>"},
		{mixed(t, gatetest.Route("/mcp", gatetest.Deny)), "let nobody call"},
		{protecting(gatetest.Usual(t), site+"/a/..%2Fb"), "let nobody call"},
		{mixed(t, allowing("/mcp", "nameless", "api_key")), "nowhere to get a token"},
		{unnamed, "nowhere to get a token"},
		{mixed(t, gatetest.Route(wellKnown+"/mcp", "")), "serves a resource's metadata here"},
		{mixed(t, gatetest.Route("/auth/no-sign-in", "")), "answers this path itself"},
		{mixed(t, gatetest.Route(wellKnown+"/mcp", gatetest.Public)), "<nil>"},
	} {
		if _, err := authz.New(&row.settings, authz.Options{DataDir: t.TempDir()}); !strings.Contains(fmt.Sprint(err), row.want) {
			t.Errorf("row %d: got %v, want %q", n, err, row.want)
		}
	}
}

func TestWarningsAboutResources(t *testing.T) {
	for url, times := range map[string]int{"http://api.test/mcp": 1, "http://localhost:8080/mcp": 0, "http://[::1]/mcp": 0, mcp: 0} {
		gatetest.Start(t, protecting(gatetest.Usual(t), url)).WantMessages(times, "in the clear")
	}
	for members, times := range map[string]int{"": 1, `"require":[{"claim":"aud","values":["` + mcp + `"]}]`: 0, `"allow":["own"]`: 0, gatetest.Scope("read"): 1} {
		settings := protecting(gatetest.Usual(t, gatetest.Route("/mcp", members)), mcp, site+"/other")
		settings.JWT = append(settings.JWT, settings.JWT[0])
		settings.JWT[0].Audiences, settings.JWT[1].Name, settings.JWT[1].Audiences = []string{mcp, site + "/other"}, "own", []string{mcp}
		gatetest.Start(t, settings).WantMessages(times, "add `require claim aud "+mcp+"`")
	}
}

func TestAPathBelowAResourceThatChecksNoAudienceIsWarnedOf(t *testing.T) {
	own := allowing("/mcp/*", "default")
	for times, rows := range [][][]config.Route{
		{{own}, {own, gatetest.Route("/mcp/health", gatetest.Public)}, {own, allowing("/mcpx/a", "second")}},
		{{allowing("/mcp", "default")}, {own, allowing("/mcp/admin", "second")}},
	} {
		for _, routes := range rows {
			settings := mixed(t, routes...)
			settings.JWT[1].Audiences = []string{"*"}
			gatetest.Start(t, settings).WantMessages(times, "a path below it takes jwt second")
		}
	}
}
