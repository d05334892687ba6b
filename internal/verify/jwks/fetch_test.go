package jwks

import (
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"
)

func discoverable(issuer, keySet string) http.HandlerFunc {
	mux := http.NewServeMux()
	mux.Handle("/realm/.well-known/openid-configuration", reply(fmt.Sprintf(`{"issuer":%q,"jwks_uri":%q}`, issuer, keySet)))
	mux.Handle("/keys", publish("a"))
	mux.Handle("/moved", publish("b"))
	return mux.ServeHTTP
}

func TestDiscovery(t *testing.T) {
	for _, path := range []string{"/realm", "/realm/"} {
		provider := serve(t, nil)
		issuer := provider.URL + path
		provider.answer(discoverable(issuer, provider.URL+"/keys"))
		f := follow(t, Settings{Issuer: issuer})
		f.want("a", "fetched")
		provider.answer(discoverable(issuer, provider.URL+"/moved"))
		f.fetchAgain()
		f.want("b", "")
	}
}

func TestDiscoveryMustNameTheIssuerAndItsKeys(t *testing.T) {
	provider := serve(t, nil)
	issuer, keySet := provider.URL+"/realm", provider.URL+"/keys"
	for hint, handler := range map[string]http.HandlerFunc{
		"only by a trailing slash: write issuer " + issuer + "/": discoverable(issuer+"/", keySet),
		"another issuer, " + issuer + "2":                        discoverable(issuer+"2", keySet),
		"not a discovery document":                               discoverable(issuer, ""),
		"or set jwks_url":                                        reply("<html>"),
		"its jwks_uri: this is not a whole URL":                  discoverable(issuer, "urn:keys"),
		"openid-configuration: the reply has status 404":         http.NotFound,
	} {
		provider.answer(handler)
		follow(t, Settings{Issuer: issuer}).want("", hint)
	}
}

func TestTLS(t *testing.T) {
	provider := serveTLS(t, publish("a"))
	follow(t, Settings{URL: provider.URL}).want("", "ca_file")
	follow(t, Settings{URL: provider.URL, CAPEM: "no certificate"}).want("", "ca_file")
	for _, authority := range []string{
		provider.authority(),
		"\ufeff" + strings.ReplaceAll(provider.authority(), "\n", "\r\n  "),
		string(provider.Certificate().Raw),
	} {
		follow(t, Settings{URL: provider.URL, CAPEM: authority}).want("a", "")
	}
}

func TestHTTPSNeverLeadsToPlainHTTP(t *testing.T) {
	plain, secure := serve(t, publish("a")), serveTLS(t, nil)
	for _, allowHTTP := range []bool{false, true} {
		secure.answer(redirect(plain.URL))
		follow(t, Settings{URL: secure.URL, CAPEM: secure.authority(), AllowHTTP: allowHTTP}).want("", "step down")
		secure.answer(discoverable(secure.URL+"/realm", plain.URL))
		follow(t, Settings{Issuer: secure.URL + "/realm", CAPEM: secure.authority(), AllowHTTP: allowHTTP}).want("", "step down")
	}
	if plain.requests.Load() != 0 {
		t.Error("the plain server was asked")
	}
}

func TestCredentialsInAURLReachOnlyItsOwnServer(t *testing.T) {
	other := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "" || r.Referer() != "" {
			t.Errorf("another server got %v", r.Header)
		}
		publish("a")(w, r)
	})
	provider := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if user, password, _ := r.BasicAuth(); user != "hidden" || password != "hidden" || r.URL.RawQuery != "k=hidden" {
			t.Errorf("the provider got %s and %v", r.URL, r.Header)
		}
		redirect(other.URL)(w, r)
	})
	f := follow(t, Settings{URL: strings.Replace(provider.URL, "//", "//hidden:hidden@", 1) + "/keys?k=hidden"})
	f.want("a", provider.URL+"/keys")
	for _, handler := range []http.HandlerFunc{http.NotFound, redirect("/%zz?k=hidden"), redirect("/loop?k=hidden")} {
		provider.answer(handler)
		f.fetchAgain()
	}
	provider.Close()
	f.fetchAgain()
	if _, failures, _ := f.Health(); failures != 4 || strings.Contains(f.logText(), "hidden") {
		t.Errorf("%d failures, and the log:\n%s", failures, f.logText())
	}
}

// flood writes a valid key set and then 100 MB of spaces, or until the reader leaves.
func flood(w io.Writer) {
	_, err := io.WriteString(w, document(jwk("b", "b")))
	spaces := strings.Repeat(" ", 100_000)
	for i := 0; i < 1000 && err == nil; i++ {
		_, err = io.WriteString(w, spaces)
	}
}

func TestABadReplyKeepsTheLastGoodKeys(t *testing.T) {
	for name, tc := range map[string]struct {
		handler http.HandlerFunc
		hint    string
	}{
		"500": {func(w http.ResponseWriter, r *http.Request) {
			w.WriteHeader(http.StatusInternalServerError)
			publish("b")(w, r)
		}, "status 500"},
		"nothing":        {reply(""), "not a JSON object"},
		"{}":             {reply("{}"), "empty"},
		"no keys":        {publish(), "empty"},
		"HTML":           {reply("<html>Sign in</html>"), "not a JSON object"},
		"only symmetric": {reply(document(`{"kty":"oct","kid":"b","k":"c2VjcmV0"}`)), "symmetric"},
		"redirect loop":  {redirect("/again"), "redirects"},
		"100 MB":         {func(w http.ResponseWriter, _ *http.Request) { flood(w) }, "larger than 1 MiB"},
		"100 MB compressed": {func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Encoding", "gzip")
			flood(gzip.NewWriter(w))
		}, "larger than 1 MiB"},
		"huge header": {func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Padding", strings.Repeat("x", 2*64<<10))
			publish("b")(w, r)
		}, "headers exceeded"},
		"cut short": {func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Length", "1000")
			publish("b")(w, r)
		}, "EOF"},
	} {
		t.Run(name, func(t *testing.T) {
			provider := serve(t, publish("a"))
			f := follow(t, Settings{URL: provider.URL})
			before, fetched := f.Current(f.clock()), f.clock()
			provider.answer(tc.handler)
			f.fetchAgain()
			f.want("a", tc.hint)
			if at, failures, failing := f.Health(); f.Current(f.clock()) != before || !at.Equal(fetched) || failures != 1 || !failing {
				t.Errorf("fetched at %v, %d failures, failing %v", at, failures, failing)
			}
		})
	}
}

func TestASlowProviderIsGivenUp(t *testing.T) {
	for _, handler := range []http.HandlerFunc{hang, func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).Flush()
		hang(w, r)
	}} {
		hurried := unhurried
		hurried.fetch = 100 * time.Millisecond
		f := begin(t, Settings{URL: serve(t, handler).URL}, hurried)
		f.Refetch(t.Context())
		f.want("", "no whole reply within 100ms")
	}
}
