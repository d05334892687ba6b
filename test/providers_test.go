package test

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
)

var keyAddress = regexp.MustCompile(`(?m)^\s*(?:issuer|jwks_url)\s+(\S+)`)

func TestProvidersPage(t *testing.T) {
	t.Parallel()
	examples, shapes := caddyfilesOf(t, "providers.md"), providerShapes()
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
		must(t, json.Unmarshal([]byte(local(text)), &claims))
		return claims
	}
	claims, key := decode(p.claims), testkit.KeyFor(t, p.algorithm)
	if p.keysAt != "" {
		mux.Handle(strings.TrimPrefix(p.keysAt, "https:/"), answering(asJSON(t, p.document(t, key))))
	}
	if issuer := claims["iss"].(string); p.discovered {
		mux.Handle(strings.TrimSuffix(strings.TrimPrefix(issuer, standIn.URL), "/")+"/.well-known/openid-configuration",
			answering(asJSON(t, testkit.Claims{"issuer": issuer, "jwks_uri": local(p.keysAt)})))
	}

	s := newServer(t)
	s.env = append(s.env, "SUPABASE_JWT_SECRET="+key.Secret)
	s.start(onTestPorts(example))
	send := func(path, changes string) reply {
		signed := key.SignWithHeader(t, testkit.Claims{"kid": "current"},
			claims.With(testkit.Claims{"iat": in(0), "exp": in(time.Hour)}).With(decode(changes)))
		if p.header == "" {
			return s.get(t, path, signed)
		}
		s.logs.forbid(signed)
		return s.do(t, request{path: path, header: http.Header{p.header: {signed}}})
	}
	p.caller["Method"], p.caller["Source"] = "jwt", "default"
	send("/", "{}").passedAs(t, p.caller)
	for _, changes := range p.alike {
		send("/", changes).passedAs(t, p.caller)
	}
	for changes, code := range p.refused {
		send("/", changes).refused(t, 401, code)
	}
	if p.more != nil {
		p.more(t, send)
	}
}

func plainKeySet(t *testing.T, key testkit.Key) testkit.Claims {
	return testkit.Claims{"keys": []testkit.Claims{publicJWK(t, key, "current")}}
}

func certificateOf(t *testing.T, key testkit.Key) string {
	t.Helper()
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Private.Public(), key.Private)
	must(t, err)
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
}
