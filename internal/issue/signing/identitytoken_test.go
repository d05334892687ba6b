package signing_test

import (
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func signingIdentities(t *testing.T, header string) config.Gateway {
	settings := gatetest.FileStorage(t).Apps(t)
	settings.IdentityToken = &config.IdentityToken{Header: header, Audience: "backend"}
	settings.Routes = append(settings.Routes,
		gatetest.Route("/public", `"public": true`), gatetest.Route("/optional", `"optional": true`), gatetest.Route("/reported", `"report_only": true`))
	return settings
}

func identityTokenOf(o gatetest.Outcome) string {
	o.T.Helper()
	values := o.Want(gatetest.Passed).Forwarded.Header.Values("Authorization")
	if len(values) != 1 || !strings.HasPrefix(values[0], "Bearer ") {
		o.T.Fatalf("Authorization is %q", values)
	}
	return strings.TrimPrefix(values[0], "Bearer ")
}

func TestIdentityTokenDescribesEveryKindOfCaller(t *testing.T) {
	g := gatetest.Start(t, signingIdentities(t, ""))
	at := func(d time.Duration) float64 { return float64(gatetest.Epoch.Add(d).Unix()) }
	common := testkit.Claims{"iss": "authgate", "aud": "backend", "iat": at(0), "exp": at(5 * time.Minute)}
	for _, row := range []struct {
		got  gatetest.Outcome
		want testkit.Claims
	}{
		{g.Get(g.Token(testkit.Claims{"scope": "a b", "email": "a@b.test"})), testkit.Claims{"method": "jwt", "source": "default", "sub": "alice", "scope": "a b"}},
		{g.Get(gatetest.ReportsKey), testkit.Claims{"method": "api_key", "source": "reports", "roles": []any{"reader"}, "scope": "read"}},
		{
			g.Use(g.Upgrade(gatetest.Fields{"client_user_id": "me", "expires_in": 60}).Issued().Access),
			testkit.Claims{"method": "token", "source": "web", "client_user": "me", "scope": "read write", "exp": at(time.Minute)},
		},
	} {
		if got, want := testkit.ClaimsOf(t, identityTokenOf(row.got)), common.With(row.want); !reflect.DeepEqual(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func TestIdentityTokenIsReusedForHalfItsLifetime(t *testing.T) {
	settings := signingIdentities(t, "")
	settings.IdentityToken.Lifetime = config.Duration(time.Minute)
	g := gatetest.Start(t, settings)
	first := identityTokenOf(g.Get(gatetest.PipelineKey))
	g.Advance(29 * time.Second)
	if identityTokenOf(g.Get(gatetest.PipelineKey)) != first || identityTokenOf(g.Get(gatetest.ReportsKey)) == first {
		t.Error("a fresh token is not reused, or is for another caller")
	}
	g.Advance(time.Second)
	if got := testkit.ClaimsOf(t, identityTokenOf(g.Get(gatetest.PipelineKey)))["exp"]; got != float64(g.Now().Add(time.Minute).Unix()) {
		t.Errorf("after half its lifetime, the token ends at %v", got)
	}
}

func TestIdentityTokenIsNoCredential(t *testing.T) {
	settings := signingIdentities(t, "")
	// Not even where a block would take anything that this key signs.
	settings.IdentityToken.SigningKeyFiles = []string{gatetest.SigningKeyFile(t, "identity")}
	settings.JWT = append(settings.JWT, config.JWT{
		Name: "lax", Issuers: []string{"*"}, Audiences: []string{"*"}, Key: testkit.NamedKey(t, "ES256", "identity").PublicPEM,
	})
	settings.Apps[0].Exchange = []string{"lax"}
	g := gatetest.Start(t, settings)
	for _, token := range []string{identityTokenOf(g.Get(g.Token(nil))), identityTokenOf(g.Use(g.Upgrade(nil).Issued().Access))} {
		g.Get(token).Want(gatetest.Invalid)
		g.Use(token).Want(gatetest.Invalid)
		g.Send("GET /auth/verify", gatetest.Bearer(token)).Want(gatetest.Invalid)
		g.Send("POST /auth/rotate", gatetest.Bearer(token)).Want(gatetest.Invalid)
		if o := g.Exchange(token, nil); o.Code != http.StatusBadRequest {
			t.Errorf("an exchange got %s", o.Verdict())
		}
	}
}

func TestAClientsIdentityTokenNeverArrives(t *testing.T) {
	g := gatetest.Start(t, signingIdentities(t, "X-Identity"))
	stolen := g.Get(gatetest.PipelineKey).Want(gatetest.Passed).Forwarded.Header.Get("X-Identity")
	if testkit.ClaimsOf(t, stolen)["source"] != "pipeline" {
		t.Fatalf("X-Identity is %q", stolen)
	}
	copies := []string{"X-Identity: " + stolen, "X_identity: " + stolen, "Connection: x-identity"}
	for _, path := range []string{"/public", "/optional", "/reported"} {
		g.Send("GET "+path, copies...).WantForwarded("X-Identity", "X_identity", "Connection")
	}
	jwt := g.Token(nil)
	o := g.Send("GET /", append(copies, gatetest.Bearer(jwt))...).WantForwarded(gatetest.Bearer(jwt), "X_identity", "Connection")
	if got := o.Forwarded.Header.Values("X-Identity"); len(got) != 1 || got[0] == stolen {
		t.Errorf("X-Identity is %q", got)
	}
	if g.Logs.FilterMessageSnippet("request>headers>X-Identity delete").Len() != 1 {
		t.Errorf("no warning that logs would show the token in %v", g.Logs.All())
	}

	g = gatetest.Start(t, signingIdentities(t, ""))
	for _, path := range []string{"/public", "/reported"} {
		g.Send("GET "+path, gatetest.Bearer(stolen)).WantForwarded("Authorization")
		g.Send("GET "+path, "Authorization: Basic YTpi").WantForwarded("Authorization: Basic YTpi")
	}
	g.Send("GET /public", "Authorization: Basic YTpi", gatetest.Bearer(stolen)).WantForwarded("Authorization")
	g.Send("GET /public", "Authorization: Basic "+stolen).WantForwarded("Authorization")
}

func TestIdentityKeysAreApartAndLast(t *testing.T) {
	settings := signingIdentities(t, "")
	g := gatetest.Start(t, settings)
	published := func(name string) string { return g.Send("GET /auth/" + name).Want(gatetest.Answered).Body.String() }
	identity, access := published("identity-jwks.json"), published("jwks.json")
	if g = g.Restart(settings); identity == access || identity != published("identity-jwks.json") {
		t.Errorf("the identity keys were %s, and those for access are %s", identity, access)
	}

	settings.IdentityToken.SigningKeyFiles = []string{gatetest.SigningKeyFile(t, "new"), gatetest.SigningKeyFile(t, "old")}
	if g = g.Restart(settings); strings.Count(published("identity-jwks.json"), `"kid"`) != 2 {
		t.Errorf("want both files' keys in %s", published("identity-jwks.json"))
	}

	settings.IdentityToken = nil
	g.Restart(settings).Send("GET /auth/identity-jwks.json").Want(gatetest.Missing)
}
