package test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

var keyAddress = regexp.MustCompile(`(?m)^\s*(?:issuer|jwks_url)\s+(\S+)`)

func TestProvidersPage(t *testing.T) {
	t.Parallel()
	examples, shapes := harness.CaddyfilesOf(t, "providers.md"), providerShapes()
	for heading := range examples {
		if len(shapes[heading]) == 0 {
			t.Errorf("%s has no test", heading)
		}
	}
	for heading, list := range shapes {
		if len(examples[heading]) != len(list) {
			t.Fatalf("%s has %d examples, want %d", heading, len(examples[heading]), len(list))
		}
		for i, shape := range list {
			t.Run(heading, func(t *testing.T) {
				t.Parallel()
				shape.try(t, examples[heading][i])
			})
		}
	}
}

func (p providerShape) try(t *testing.T, example string) {
	mux := http.NewServeMux()
	standIn := httptest.NewServer(mux)
	t.Cleanup(standIn.Close)
	// Every host becomes a folder of the stand-in, in the example and in the tokens.
	local := strings.NewReplacer("https://", standIn.URL+"/").Replace
	example = local(example)
	for _, address := range keyAddress.FindAllStringSubmatch(example, -1) {
		if !strings.HasPrefix(address[1], standIn.URL+"/") {
			t.Fatalf("the gateway might fetch from %s", address[1])
		}
	}
	decode := func(text string) (claims testkit.Claims) {
		harness.Must(t, json.Unmarshal([]byte(local(text)), &claims))
		return claims
	}
	claims, key := decode(p.claims), testkit.KeyFor(t, p.algorithm)
	if p.keysAt != "" {
		mux.Handle(strings.TrimPrefix(p.keysAt, "https:/"), harness.Answering(harness.AsJSON(t, p.document(t, key))))
	}
	if issuer := claims["iss"].(string); p.discovered {
		mux.Handle(strings.TrimSuffix(strings.TrimPrefix(issuer, standIn.URL), "/")+"/.well-known/openid-configuration",
			harness.Answering(harness.AsJSON(t, testkit.Claims{"issuer": issuer, "jwks_uri": local(p.keysAt)})))
	}

	s := harness.NewServer(t)
	s.Env = append(s.Env, "SUPABASE_JWT_SECRET="+key.Secret)
	s.Start(harness.OnTestPorts(example))
	send := func(path, changes string) harness.Reply {
		signed := key.SignWithHeader(t, testkit.Claims{"kid": "current"},
			claims.With(testkit.Claims{"iat": harness.In(0), "exp": harness.In(time.Hour)}).With(decode(changes)))
		if p.header == "" {
			return s.Get(t, path, signed)
		}
		s.Logs.Forbid(signed)
		return s.Do(t, harness.Request{Path: path, Header: http.Header{p.header: {signed}}})
	}
	p.caller["Method"], p.caller["Source"] = "jwt", "default"
	send("/", "{}").PassedAs(t, p.caller)
	for _, changes := range p.alike {
		send("/", changes).PassedAs(t, p.caller)
	}
	for changes, code := range p.refused {
		send("/", changes).Refused(t, 401, code)
	}
	if p.more != nil {
		p.more(t, send)
	}
}
