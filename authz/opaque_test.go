package authz_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestCloseOnExpiryEndsTheStreamsOfOpaqueTokens(t *testing.T) {
	t.Parallel()
	p := gatetest.StartIntrospector(t)
	g := gatetest.Start(t, p.Serving(closing(t)))
	withdrawn, revoked, unchecked, last := p.Issue(nil), p.Issue(nil), p.Issue(nil), p.Issue(nil)
	kept, lastStream := openStream(g, "/stream", p.Issue(nil)), openStream(g, "/stream", last)
	cut := map[string]<-chan error{
		"its end": openStream(g, "/stream", p.Issue(gatetest.Fields{"exp": g.Now().Unix() + 10})), "the provider's word": openStream(g, "/stream", withdrawn),
		"a revocation": openStream(g, "/stream", revoked), "a fault": openStream(g, "/stream", unchecked),
	}
	p.Say(withdrawn, "")
	p.Say(unchecked, "a fault")
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"token": revoked}, g)
	g.Advance(time.Minute)
	for what, ended := range cut {
		wantCut(t, what, ended)
	}
	// By the end of this one, the kept one has had another check.
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"token": last}, g)
	if wantCut(t, "a later revocation", lastStream); len(kept) > 0 {
		t.Error("the stream of an active token has ended")
	}
}

func TestExplainTellsWhatBecameOfAnOpaqueToken(t *testing.T) {
	p := gatetest.StartIntrospector(t)
	settings := p.Serving(gatetest.Usual(t, gatetest.Route("/acme", `"require":[{"claim":"ext.tenant"}]`)), gatetest.Prefixed(gatetest.OpaquePrefix))
	explain := func(path, token string) *authz.Explanation {
		e, err := authz.Explain(&settings, authz.Options{DataDir: t.TempDir(), Now: new(gatetest.Clock).Now}, nil, gatetest.Request("GET "+path, gatetest.Bearer(token)))
		if err != nil || strings.Contains(fmt.Sprint(e), token) {
			t.Fatalf("got %+v, %v", e, err)
		}
		return e
	}
	e := explain("/", p.Issue(nil))
	if steps := fmt.Sprint(e.Steps); !e.Allowed || !strings.Contains(steps, "the provider of jwt default was asked") || !strings.Contains(steps, "verified opaque token of default") || strings.Contains(steps, "failed") {
		t.Errorf("got %+v", e)
	}
	p.Say("op_broken", "a fault")
	for token, cause := range map[string]string{
		"op_junk": "is not active", "op_broken": "cannot be asked", "unprefixed": "begins with no prefix", "op_." + gatetest.Segment(`{"alg":"dir"}`): "cut JWT",
		"op_" + gatetest.PipelineKey: "matches no API key; ", keyhash.Generate(): "matches no API key; ",
		p.Issue(gatetest.Fields{"iss": "other"}): "names the issuer", p.Issue(gatetest.Fields{"token_use": "refresh"}): "no access token",
		p.Issue(gatetest.Fields{"ext": `{"tenant":"a"}`}): "`json_claim ext` would open",
	} {
		if e := explain("/acme", token); e.Allowed || e.Fix == "" || !strings.Contains(e.Cause+"; ", cause) {
			t.Errorf("want %q, got %+v", cause, e)
		}
	}
}
