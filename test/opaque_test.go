package test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/authgate/authgate/test/harness"
)

const (
	signingInToRead = "signing in for reports:read"
	cannotAsk       = "cannot ask the provider about opaque tokens"
)

var opaqueAlice = harness.Identity{"Method": "opaque", "Source": "default", "User": "alice", "Scopes": "reports:read"}

// introspecting is a jwt block for the real provider.
func introspecting(p *harness.OpenIDProvider, audiences, secret, options string) string {
	return fmt.Sprintf("jwt {\nissuer %s\naudience %s\nintrospect gateway `%s` {\n%s\n}\n}\n", p.Issuer, audiences, secret, options)
}

// The subtests run in order: the last one stops the provider.
func TestOpaqueTokensOfARealProvider(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	opaqueURL, jwtURL := s.URL("/mcp"), s.URL("/signed")
	p, wrongSecret := harness.StartOpenIDProvider(t, opaqueURL, jwtURL), rand.Text()
	s.Logs.Forbid(p.Secret, wrongSecret)
	s.Env = append(s.Env, "INTROSPECT_SECRET="+p.Secret)
	site := func(name, audiences, secret, cache, options string) string {
		return harness.Site(name, harness.Guarded(introspecting(p, audiences, secret, "cache "+cache)+"store file\n"+options))
	}
	sound := harness.Site("", "authgate {\n"+introspecting(p, opaqueURL+" "+jwtURL, p.Secret, "")+
		"store file\nresource "+opaqueURL+" {\nscopes reports:read\n}\nresource "+jwtURL+" {\nscopes reports:read\n}\n}\nreverse_proxy "+harness.StartMCPServer(t)) +
		site("named.test", opaqueURL+" "+jwtURL, p.Secret, "1h", "route /write {\nrequire scope reports:write\n}\nroute /strict enforce_jwt") +
		site("any.test", "*", "{env.INTROSPECT_SECRET}", "1h", "") +
		site("other.test", "https://other.test", p.Secret, "1h", "") +
		site("brief.test", opaqueURL, p.Secret, "1s", "")
	s.Start(sound + site("wrong.test", opaqueURL, wrongSecret, "1h", ""))
	named, anyAudience, brief := s.At("named.test"), s.At("any.test"), s.At("brief.test")
	signIn := func(t *testing.T) harness.MCPGrant {
		t.Helper()
		return harness.CallMCP(t, nil, []string{opaqueURL}, signingInToRead, "user alice, method opaque, scopes reports:read")
	}
	alice := signIn(t)
	signed := harness.CallMCP(t, nil, []string{jwtURL}, signingInToRead, "user alice, method jwt, scopes reports:read")

	t.Run("an access token passes, and counts as a JWT", func(t *testing.T) {
		named.Get(t, "/", alice.Access).PassedAs(t, opaqueAlice)
		named.Get(t, "/strict", alice.Access).PassedAs(t, opaqueAlice)
		anyAudience.Get(t, "/", alice.Access).PassedAs(t, opaqueAlice)
		named.Get(t, "/write", alice.Access).Refused(t, http.StatusForbidden, "forbidden")
		s.At("other.test").Get(t, "/", alice.Access).Refused(t, http.StatusUnauthorized, "wrong_audience")
		named.Get(t, "/", rand.Text()).Refused(t, http.StatusUnauthorized, "invalid_credential")
	})
	t.Run("a refresh token does not", func(t *testing.T) {
		named.Get(t, "/", alice.Refresh).Refused(t, http.StatusUnauthorized, "wrong_audience")
		anyAudience.Get(t, "/", alice.Refresh).Refused(t, http.StatusUnauthorized, "invalid_credential")
		s.Logs.Await(t, "this may be a refresh token")
	})
	t.Run("the block still takes JWTs", func(t *testing.T) {
		named.Get(t, "/", signed.Access).PassedAs(t, harness.Identity{"Method": "jwt", "Source": "default", "User": "alice", "Scopes": "reports:read"})
	})
	t.Run("explain asks the provider", func(t *testing.T) {
		got, _, err := s.TryOperate(alice.Access, "explain", "GET", strings.Replace(s.URL("/"), "127.0.0.1", "named.test", 1))
		if err != nil || !harness.ContainsAll(got, "was asked, and says that it is active", "verified opaque token of default") || strings.Contains(got, alice.Access) {
			t.Errorf("explain gave %v:\n%s", err, got)
		}
	})
	wantOutage := func(t *testing.T, c harness.Client, cause string) {
		t.Helper()
		c.AwaitStatus(t, alice.Access, http.StatusServiceUnavailable)
		for _, token := range []string{alice.Access, alice.Access, rand.Text()} {
			c.Get(t, "/", token).Refused(t, http.StatusServiceUnavailable, "unavailable")
		}
		c.Get(t, "/after-outage", "").Refused(t, http.StatusUnauthorized, "missing_credential")
		s.Logs.Await(t, c.Host, "/after-outage")
		if lines := regexp.MustCompile(cannotAsk+".*"+cause).FindAllString(s.Logs.String(), -1); len(lines) != 1 {
			t.Errorf("the outage was logged as %q, want one line", lines)
		}
	}
	t.Run("the secret is wrong", func(t *testing.T) {
		wantOutage(t, s.At("wrong.test"), "correct the id and the secret")
	})
	t.Run("the provider revokes", func(t *testing.T) {
		g := signIn(t)
		brief.Get(t, "/", g.Access).PassedAs(t, opaqueAlice)
		named.Get(t, "/", g.Access).PassedAs(t, opaqueAlice)
		p.Revoke(t, g)
		brief.AwaitStatus(t, g.Access, http.StatusUnauthorized).Refused(t, http.StatusUnauthorized, "invalid_credential")
		named.Get(t, "/", g.Access).PassedAs(t, opaqueAlice) // its cache is not over
	})
	t.Run("the operator revokes", func(t *testing.T) {
		g := signIn(t)
		named.Get(t, "/", g.Access).PassedAs(t, opaqueAlice)
		_, _ = s.Logs.Write([]byte(s.Operate(t, g.Access+"\n", "revoke", "--stdin"))) // so that it is searched for the token
		named.RefusesAsRevoked(t, harness.CallingWith(g.Access))
		named.Get(t, "/", alice.Access).PassedAs(t, opaqueAlice)

		s.Configure(sound) // while one gateway gets no answer, any text is revoked unchecked
		s.Restart()
		s.OperateFails(t, "nothing was revoked", rand.Text(), "revoke", "--stdin")
		named.RefusesAsRevoked(t, harness.CallingWith(g.Access))
		named.Get(t, "/", alice.Access).PassedAs(t, opaqueAlice)
	})
	t.Run("the provider is down", func(t *testing.T) {
		brief.Get(t, "/", alice.Access).PassedAs(t, opaqueAlice)
		p.Stop()
		wantOutage(t, brief, "connection refused")
		named.Get(t, "/", alice.Access).PassedAs(t, opaqueAlice)
	})
}
