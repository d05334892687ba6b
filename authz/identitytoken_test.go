package authz_test

import (
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
)

func signingIdentities(t *testing.T, header string) config.Gateway {
	settings := fileStorage(t).apps(t)
	settings.IdentityToken = &config.IdentityToken{Header: header, Audience: "backend"}
	settings.Routes = append(settings.Routes,
		route("/public", `"public": true`), route("/optional", `"optional": true`), route("/reported", `"report_only": true`))
	return settings
}

func (o outcome) identityToken() string {
	o.t.Helper()
	values := o.want(passed).forwarded.Header.Values("Authorization")
	if len(values) != 1 || !strings.HasPrefix(values[0], "Bearer ") {
		o.t.Fatalf("Authorization is %q", values)
	}
	return strings.TrimPrefix(values[0], "Bearer ")
}

func TestIdentityTokenDescribesEveryKindOfCaller(t *testing.T) {
	g := start(t, signingIdentities(t, ""))
	at := func(d time.Duration) float64 { return float64(epoch.Add(d).Unix()) }
	common := claims{"iss": "authgate", "aud": "backend", "iat": at(0), "exp": at(5 * time.Minute)}
	for _, row := range []struct {
		got  outcome
		want claims
	}{
		{g.get(g.token(claims{"scope": "a b", "email": "a@b.test"})), claims{"method": "jwt", "source": "default", "sub": "alice", "scope": "a b"}},
		{g.get(reportsKey), claims{"method": "api_key", "source": "reports", "roles": []any{"reader"}, "scope": "read"}},
		{
			g.use(g.upgrade(fields{"client_user_id": "me", "expires_in": 60}).issued().Access),
			claims{"method": "token", "source": "web", "client_user": "me", "scope": "read write", "exp": at(time.Minute)},
		},
	} {
		if got, want := testkit.ClaimsOf(t, row.got.identityToken()), common.With(row.want); !reflect.DeepEqual(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

func TestIdentityTokenIsReusedForHalfItsLifetime(t *testing.T) {
	settings := signingIdentities(t, "")
	settings.IdentityToken.Lifetime = config.Duration(time.Minute)
	g := start(t, settings)
	first := g.get(pipelineKey).identityToken()
	g.advance(29 * time.Second)
	if g.get(pipelineKey).identityToken() != first || g.get(reportsKey).identityToken() == first {
		t.Error("a fresh token is not reused, or is for another caller")
	}
	g.advance(time.Second)
	if got := testkit.ClaimsOf(t, g.get(pipelineKey).identityToken())["exp"]; got != float64(g.now().Add(time.Minute).Unix()) {
		t.Errorf("after half its lifetime, the token ends at %v", got)
	}
}

func TestIdentityTokenIsNoCredential(t *testing.T) {
	settings := signingIdentities(t, "")
	// Not even where a block would take anything that this key signs.
	settings.IdentityToken.SigningKeyFiles = []string{signingKeyFile(t, "identity")}
	settings.JWT = append(settings.JWT, config.JWT{
		Name: "lax", Issuers: []string{"*"}, Audiences: []string{"*"}, Key: testkit.NamedKey(t, "ES256", "identity").PublicPEM,
	})
	settings.Apps[0].Exchange = []string{"lax"}
	g := start(t, settings)
	for _, token := range []string{g.get(g.token(nil)).identityToken(), g.use(g.upgrade(nil).issued().Access).identityToken()} {
		g.get(token).want(invalid)
		g.use(token).want(invalid)
		g.send("GET /auth/verify", bearer(token)).want(invalid)
		g.send("POST /auth/rotate", bearer(token)).want(invalid)
		if o := g.exchange(token, nil); o.Code != http.StatusBadRequest {
			t.Errorf("an exchange got %s", o.verdict())
		}
	}
}

func TestAClientsIdentityTokenNeverArrives(t *testing.T) {
	g := start(t, signingIdentities(t, "X-Identity"))
	stolen := g.get(pipelineKey).want(passed).forwarded.Header.Get("X-Identity")
	if testkit.ClaimsOf(t, stolen)["source"] != "pipeline" {
		t.Fatalf("X-Identity is %q", stolen)
	}
	copies := []string{"X-Identity: " + stolen, "X_identity: " + stolen, "Connection: x-identity"}
	for _, path := range []string{"/public", "/optional", "/reported"} {
		g.send("GET "+path, copies...).wantForwarded("X-Identity", "X_identity", "Connection")
	}
	jwt := g.token(nil)
	o := g.send("GET /", append(copies, bearer(jwt))...).wantForwarded(bearer(jwt), "X_identity", "Connection")
	if got := o.forwarded.Header.Values("X-Identity"); len(got) != 1 || got[0] == stolen {
		t.Errorf("X-Identity is %q", got)
	}
	if g.logs.FilterMessageSnippet("request>headers>X-Identity delete").Len() != 1 {
		t.Errorf("no warning that logs would show the token in %v", g.logs.All())
	}

	g = start(t, signingIdentities(t, ""))
	for _, path := range []string{"/public", "/reported"} {
		g.send("GET "+path, bearer(stolen)).wantForwarded("Authorization")
		g.send("GET "+path, "Authorization: Basic YTpi").wantForwarded("Authorization: Basic YTpi")
	}
	g.send("GET /public", "Authorization: Basic YTpi", bearer(stolen)).wantForwarded("Authorization")
	g.send("GET /public", "Authorization: Basic "+stolen).wantForwarded("Authorization")
}

func TestIdentityKeysAreApartAndLast(t *testing.T) {
	settings := signingIdentities(t, "")
	g := start(t, settings)
	published := func(name string) string { return g.send("GET /auth/" + name).want(answered).Body.String() }
	identity, access := published("identity-jwks.json"), published("jwks.json")
	if g = g.restart(settings); identity == access || identity != published("identity-jwks.json") {
		t.Errorf("the identity keys were %s, and those for access are %s", identity, access)
	}

	settings.IdentityToken.SigningKeyFiles = []string{signingKeyFile(t, "new"), signingKeyFile(t, "old")}
	if g = g.restart(settings); strings.Count(published("identity-jwks.json"), `"kid"`) != 2 {
		t.Errorf("want both files' keys in %s", published("identity-jwks.json"))
	}

	settings.IdentityToken = nil
	g.restart(settings).send("GET /auth/identity-jwks.json").want(missing)
}
