package opaque_test

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

const openID = "/.well-known/openid-configuration"

func discovering(issuer string) func(*config.JWT) {
	return func(b *config.JWT) { b.Issuers, b.Introspect.URL = []string{issuer}, "" }
}

func stalling(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

func TestTheEndpointIsDiscoveredInEitherPlace(t *testing.T) {
	for _, row := range [][2]string{
		{"", openID}, {"/", openID}, {"/tenant/", "/tenant" + openID},
		{"/", "/.well-known/oauth-authorization-server"}, {"/tenant/", "/.well-known/oauth-authorization-server/tenant"},
	} {
		p := gatetest.StartIntrospector(t)
		p.Handle(row[1], gatetest.Discovery(p.URL+row[0], p.URL+gatetest.IntrospectPath))
		g := gatetest.Start(t, p.Serving(gatetest.Usual(t), discovering(p.URL+row[0])))
		g.Get(p.Issue(nil)).Check(row[1], gatetest.Passed)
	}
}

func TestABadDocumentIsLoggedAtTheStartAndGetsNoToken(t *testing.T) {
	certificate, plain := testkit.NewCertificate(t), gatetest.StartIntrospector(t)
	p := gatetest.StartIntrospector(t, certificate.Pair)
	endpoint := p.URL + gatetest.IntrospectPath
	for cause, document := range map[string]http.HandlerFunc{
		openID + ": the reply has status 404": nil,
		"another issuer":                      gatetest.Discovery(plain.URL, endpoint),
		"introspection_endpoint":              gatetest.Discovery(p.URL, ""),
		"step down":                           gatetest.Discovery(p.URL, plain.URL+gatetest.IntrospectPath),
	} {
		p.Handle(openID, document)
		g := gatetest.Start(t, p.Serving(gatetest.Usual(t), discovering(p.URL), func(b *config.JWT) { b.CAFile = certificate.File }))
		gatetest.Eventually(t, "the fault is logged", func() bool { return g.Logs.FilterMessageSnippet(faultLine).Len() > 0 })
		token := p.Issue(nil)
		if g.Get(token).Want(gatetest.Unavailable); !strings.Contains(fmt.Sprint(g.Logs.All()), cause) {
			t.Errorf("want %q in %v", cause, g.Logs.All())
		}
		p.Handle(openID, gatetest.Discovery(p.URL, endpoint))
		g.Get(token).Want(gatetest.Passed)
		p.WantAsked(token)
		plain.WantAsked()
		g.Stop()
	}
}

func TestAnEndpointThatMovesIsFollowedAndAFailedDiscoveryKeepsIt(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	p.Handle("/moved", p.Answer)
	p.Handle(openID, gatetest.Discovery(p.URL, p.URL+gatetest.IntrospectPath))
	g := gatetest.Start(t, p.Serving(gatetest.Usual(t), discovering(p.URL)))
	gatetest.Eventually(t, "discovery has begun", func() bool { return p.Visits(openID) > 0 })
	g.Get(p.Issue(nil)).Want(gatetest.Passed)
	before, moved := p.Visits(openID), gatetest.Discovery(p.URL, p.URL+"/moved")
	for n, step := range []struct {
		document            http.HandlerFunc
		wait                time.Duration
		fetches, movedCalls int
	}{{moved, 14 * time.Minute, 0, 0}, {moved, time.Minute, 1, 1}, {nil, 15 * time.Minute, 2, 2}, {nil, time.Minute, 2, 3}, {stalling, 15 * time.Minute, 3, 4}} {
		p.Handle(openID, step.document)
		g.Advance(step.wait)
		if g.Get(p.Issue(nil)).Want(gatetest.Passed); p.Visits(openID)-before != step.fetches || p.Visits("/moved") != step.movedCalls {
			t.Errorf("step %d: %d fetches, and %d calls at the new place", n, p.Visits(openID)-before, p.Visits("/moved"))
		}
	}
}

func TestClosingDuringDiscoveryIsNoFault(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	p.Handle(openID, stalling)
	g := gatetest.Start(t, p.Serving(gatetest.Usual(t), discovering(p.URL)))
	gatetest.Eventually(t, "discovery has begun", func() bool { return p.Visits(openID) > 0 })
	g.Stop()
	g.WantMessages(0, faultLine)
}

func TestOnlyTheAuthorityOfCAFileIsTrusted(t *testing.T) {
	certificate := testkit.NewCertificate(t)
	p := gatetest.StartIntrospector(t, certificate.Pair)
	for file, verdict := range map[string]string{certificate.File: gatetest.Passed, "": gatetest.Unavailable, testkit.NewCertificate(t).File: gatetest.Unavailable} {
		g := gatetest.Start(t, p.Serving(gatetest.Usual(t), func(b *config.JWT) { b.CAFile = file }))
		if g.Get(p.Issue(nil)).Check(file, verdict); verdict != gatetest.Passed && !strings.Contains(fmt.Sprint(g.Logs.All()), "ca_file") {
			t.Errorf("the log has %v", g.Logs.All())
		}
	}
	if asked := p.Asked(); len(asked) != 1 {
		t.Errorf("the provider got %q", asked)
	}
}

// These gateways are never started, so they call nobody.
func TestWhichEndpointsLoad(t *testing.T) {
	for _, row := range []struct {
		url, issuer, authority string
		allowHTTP              bool
		want                   string
	}{
		{url: "http://localhost/i"}, {url: "http://login.test/i", allowHTTP: true}, {issuer: "http://login.test", allowHTTP: true},
		{url: "http://login.test/i?s3cret", want: "add allow_http"}, {issuer: "http://login.test", want: "add allow_http"},
		{url: "login.test/i", want: "not a whole URL"}, {url: "https://me:s3cret@login.test/i", want: "an account in the URL"},
		{issuer: "https://login.test/?tenant=a", want: "or add url"}, {url: "https://login.test/i", authority: "text", want: "no certificate"},
	} {
		settings := gatetest.Usual(t)
		b := &settings.JWT[0]
		b.Issuers, b.AllowHTTP, b.Introspect = []string{cmp.Or(row.issuer, "name")}, row.allowHTTP, &config.Introspect{ClientID: "id", ClientSecret: "s3cret", URL: row.url}
		if row.authority != "" {
			b.CAFile = gatetest.WriteFile(t, "", "ca.pem", row.authority)
		}
		_, err := authz.New(&settings, authz.Options{DataDir: t.TempDir()})
		if text := fmt.Sprint(err); !strings.Contains(text, cmp.Or(row.want, "<nil>")) || strings.Contains(text, "s3cret") {
			t.Errorf("%+v: got %v", row, err)
		}
	}
}
