package jwks_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestBesideAnIntrospectionURLKeysAreFetchedForTheFirstJWT(t *testing.T) {
	const document, age = "/.well-known/openid-configuration", "key_set_age_seconds issuer=%s source=default"
	key, p := gatetest.UsualKey(t), gatetest.StartIntrospector(t)
	p.Handle(document, gatetest.Replying(http.StatusOK, fmt.Sprintf(`{"issuer":%q,"jwks_uri":"%[1]s/keys"}`, p.URL)))
	p.Handle("/keys", gatetest.Replying(http.StatusOK, gatetest.KeySet(t, map[string]testkit.Key{"k": key})))
	settings := p.Serving(gatetest.Usual(t), func(b *config.JWT) { b.Key, b.Issuers = "", []string{p.URL} })
	g := gatetest.Start(t, settings)
	g.Get(p.Issue(nil)).Want(gatetest.Passed)
	g = g.Restart(settings)
	g.Get(p.Issue(nil)).Want(gatetest.Passed)
	if _, shown := gatetest.Metrics(t)[fmt.Sprintf(age, p.URL)]; shown || p.Visits(document) > 0 {
		t.Errorf("before any JWT: %d fetches, and an age is shown: %t", p.Visits(document), shown)
	}
	g.Get(g.Token(testkit.Claims{"iss": p.URL})).Want(gatetest.Passed)
	if _, shown := gatetest.Metrics(t)[fmt.Sprintf(age, p.URL)]; !shown {
		t.Error("the keys have no age")
	}
}

func TestABlockThatOnlyIntrospectsTakesNoJWT(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	g := gatetest.Start(t, p.Serving(gatetest.Usual(t), func(b *config.JWT) { b.Key, b.Issuers = "", []string{"*"} }))
	g.Get(g.Token(nil)).Want(gatetest.Invalid)
	p.WantAsked()
	g.Get(p.Issue(gatetest.Fields{"iss": "any"})).Want(gatetest.Passed)
}
