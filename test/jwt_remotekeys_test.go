package test

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

func TestFaultyProviders(t *testing.T) {
	t.Parallel()
	var hugeWasRead atomic.Bool
	strangers := harness.Publishing(t, "stranger")
	faults := map[string]struct {
		handler http.HandlerFunc
		logged  string
	}{
		"error": {func(w http.ResponseWriter, r *http.Request) { harness.Failing(w, r); strangers(w, r) }, "status 500"},
		"empty": {harness.Answering("{}"), ""},
		"none":  {harness.Answering(`{"keys": []}`), ""},
		"html":  {harness.Answering("<!doctype html><title>Sign in</title>"), ""},
		"huge": {func(w http.ResponseWriter, r *http.Request) {
			strangers(w, r)
			megabyte := strings.Repeat(" ", 1<<20)
			for range 100 {
				if _, err := io.WriteString(w, megabyte); err != nil {
					return
				}
			}
			hugeWasRead.Store(true)
		}, "larger than 1 MiB"},
	}
	// Each fault meets a gateway that has keys, and one that never had any.
	warm, cold := map[string]*harness.KeyServer{}, map[string]*harness.KeyServer{}
	var caddyfile string
	for name, fault := range faults {
		warm[name], cold[name] = harness.NewKeyServer(t, harness.Publishing(t, "known")), harness.NewKeyServer(t, fault.handler)
		caddyfile += harness.Site(name+".warm.test", harness.Guarded(harness.FetchingBlock(warm[name].URL+"/", "refresh 1s"))) +
			harness.Site(name+".cold.test", harness.Guarded(harness.FetchingBlock(cold[name].URL+"/", "refresh 1s")))
	}
	s := harness.StartServer(t, caddyfile)
	cached, stranger := harness.TokenWithID(t, "known"), harness.TokenWithID(t, "stranger")
	for name, fault := range faults {
		s.At(name+".warm.test").AwaitStatus(t, cached, 200)
		warm[name].Answer(fault.handler)
	}
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			s.Logs.Await(t, warm[name].URL+"/", "keeping the last good ones", fault.logged)
			c := s.At(name + ".warm.test")
			c.Get(t, "/", cached).PassedAs(t, harness.Alice)
			c.Get(t, "/", harness.TokenWithID(t, "known")).PassedAs(t, harness.Alice)
			c.Get(t, "/", stranger).Refused(t, 401, "invalid_credential")

			s.Logs.Await(t, cold[name].URL+"/", "its tokens get 503", fault.logged)
			s.At(name+".cold.test").Get(t, "/", stranger).Refused(t, 503, "unavailable")
			cold[name].Answer(harness.Publishing(t, "known"))
		})
	}
	for name := range faults {
		s.At(name+".cold.test").AwaitStatus(t, cached, 200)
	}
	if hugeWasRead.Load() {
		t.Error("the gateway read all 100 MB")
	}
}

func TestProviderThatStartsLate(t *testing.T) {
	t.Parallel()
	address := harness.Loopback(testkit.Port(t))
	key, hash := harness.NewAPIKey(t)
	s := harness.StartServer(t, harness.Gateway(harness.FetchingBlock("http://"+address, "")+"api_key pipeline "+hash))
	s.Get(t, "/", harness.TokenWithID(t, "known")).Refused(t, 503, "unavailable")
	s.Get(t, "/", key).PassedAs(t, harness.KeyHolder("pipeline"))

	listener, err := net.Listen("tcp", address)
	harness.Must(t, err)
	provider := &httptest.Server{Listener: listener, Config: &http.Server{Handler: harness.Publishing(t, "known"), ReadHeaderTimeout: harness.Patience}}
	provider.Start()
	t.Cleanup(provider.Close)
	s.Logs.Await(t, harness.KeysFetched) // without a request to prompt it
	s.Get(t, "/", harness.TokenWithID(t, "known")).PassedAs(t, harness.Alice)
}

func TestReloadsThatChangeTheFetchingKeepTheKeysInAnOutage(t *testing.T) {
	t.Parallel()
	provider := harness.NewKeyServer(t, harness.Publishing(t, "known"))
	s := harness.StartServer(t, harness.Gateway(harness.FetchingBlock(provider.URL, "")))
	s.Logs.Await(t, harness.KeysFetched)
	provider.Answer(http.NotFound)
	for _, options := range []string{"max_stale 48h", "refresh 10m", "allow_http"} {
		s.Reload(harness.Gateway(harness.FetchingBlock(provider.URL, options)))
		s.Get(t, "/", harness.TokenWithID(t, "known")).PassedAs(t, harness.Alice)
	}
	// These keys might have come over plain HTTP, which is no longer trusted.
	s.Reload(harness.Gateway(harness.FetchingBlock(provider.URL, "")))
	s.Get(t, "/", harness.TokenWithID(t, "known")).Refused(t, 503, "unavailable")
}

func TestSlowProviderDelaysNoKnownCaller(t *testing.T) {
	t.Parallel()
	provider := harness.NewKeyServer(t, harness.Publishing(t, "known"))
	s := harness.StartServer(t, harness.Gateway(harness.FetchingBlock(provider.URL, ""))+
		harness.Site("cold.test", harness.Guarded(harness.FetchingBlock(harness.NewKeyServer(t, harness.Hanging).URL, ""))))
	s.Logs.Await(t, harness.KeysFetched)
	release, both := make(chan struct{}), harness.Publishing(t, "known", "next")
	provider.Answer(func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-release:
			both(w, r)
		case <-r.Context().Done():
		}
	})

	// These give up on the provider, whose fetches are still open afterwards.
	next := harness.TokenWithID(t, "next")
	var waiting sync.WaitGroup
	defer waiting.Wait()
	for c, status := range map[harness.Client]int{s.Client: 401, s.At("cold.test"): 503} {
		waiting.Go(func() {
			if got, err := c.Try(harness.Request{Path: "/", Bearer: next}); err != nil || got.Status != status {
				t.Errorf("%s (%v), want %d", got, err, status)
			}
		})
	}
	harness.Eventually(t, "a fetch for the unknown key", func() bool { return provider.Fetches.Load() == 2 })
	s.Get(t, "/", harness.TokenWithID(t, "known")).PassedAs(t, harness.Alice)
	waiting.Wait()
	if strings.Contains(s.Logs.String(), "keeping the last good ones") {
		t.Error("a request waited until the fetch had failed")
	}
	close(release)
	s.AwaitStatus(t, next, 200)
}

func TestUnknownKeyIDsShareOneFetch(t *testing.T) {
	t.Parallel()
	provider := harness.NewKeyServer(t, harness.Publishing(t, "known"))
	s := harness.NewServer(t)
	// A thousand requests would fill a debug log, which is searched for each token.
	s.Start(strings.Replace(harness.GlobalOptions, "debug\n", "", 1) + "http://:{$PORT} {\n" + harness.Guarded(harness.FetchingBlock(provider.URL, "")) + "\n}")
	s.Logs.Await(t, harness.KeysFetched)
	key, tokens := testkit.KeyFor(t, "ES256"), make([]string, 1000)
	for i := range tokens {
		tokens[i] = key.SignWithHeader(t, testkit.Claims{"kid": fmt.Sprint("unknown-", i)}, harness.AliceClaims())
	}
	c := s.OverHTTP2(t)
	c.Get(t, "/", harness.TokenWithID(t, "known")).PassedAs(t, harness.Alice)
	began := time.Now()
	var callers sync.WaitGroup
	for _, unknown := range tokens {
		callers.Go(func() {
			got, err := c.Try(harness.Request{Path: "/", Bearer: unknown})
			if err != nil {
				t.Error(err)
				return
			}
			got.Refused(t, 401, "invalid_credential")
		})
	}
	c.Get(t, "/", harness.TokenWithID(t, "known")).PassedAs(t, harness.Alice)
	callers.Wait()
	if refetches, most := provider.Fetches.Load()-1, 1+int64(time.Since(began)/(10*time.Second)); refetches > most {
		t.Errorf("%d fetches for unknown keys, want at most %d", refetches, most)
	}
}

func TestCachedTokensEndWithTheirKeys(t *testing.T) {
	t.Parallel()
	changing, dying := harness.NewKeyServer(t, harness.Publishing(t, "old", "kept")), harness.NewKeyServer(t, harness.Publishing(t, "old"))
	s := harness.StartServer(t, harness.Gateway(harness.FetchingBlock(changing.URL, "refresh 1s"))+
		harness.Site("stale.test", harness.Guarded(harness.FetchingBlock(dying.URL, "refresh 1s\nmax_stale 2s"))))
	old, kept, stale := harness.TokenWithID(t, "old"), harness.TokenWithID(t, "kept"), s.At("stale.test")
	s.AwaitStatus(t, old, 200)
	s.Get(t, "/", kept).PassedAs(t, harness.Alice)
	stale.AwaitStatus(t, old, 200)

	changing.Answer(harness.Publishing(t, "kept"))
	dying.Answer(harness.Failing)
	changing.AwaitFetch(t)
	s.Get(t, "/", old).Refused(t, 401, "invalid_credential")
	s.Get(t, "/", kept).PassedAs(t, harness.Alice)
	stale.AwaitStatus(t, old, 503).Refused(t, 503, "unavailable")
}

func TestProviderSettings(t *testing.T) {
	t.Parallel()
	private := httptest.NewUnstartedServer(harness.Publishing(t, "known"))
	private.Config.ErrorLog = log.New(io.Discard, "", 0) // one handshake is meant to fail
	private.StartTLS()
	t.Cleanup(private.Close)
	keys := harness.NewKeyServer(t, harness.Publishing(t, "known"))
	impostor := harness.NewKeyServer(t, harness.Answering(harness.AsJSON(t, testkit.Claims{"issuer": testkit.Issuer, "jwks_uri": keys.URL})))
	s := harness.NewServer(t)
	s.Write("ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: private.Certificate().Raw})))
	s.Write("ca.der", string(private.Certificate().Raw))
	s.Start(harness.Gateway(harness.FetchingBlock(private.URL, "ca_file ca.pem")) +
		harness.Site("der.test", harness.Guarded(harness.FetchingBlock(private.URL, "ca_file ca.der"))) +
		harness.Site("untrusted.test", harness.Guarded(harness.FetchingBlock(private.URL, ""))) +
		harness.Site("impostor.test", harness.Guarded("jwt {\nissuer "+impostor.URL+" "+testkit.Issuer+"\naudience *\n}")))
	valid := harness.TokenWithID(t, "known")

	s.Get(t, "/", valid).PassedAs(t, harness.Alice)
	s.At("der.test").Get(t, "/", valid).PassedAs(t, harness.Alice)
	s.At("untrusted.test").Get(t, "/", valid).Refused(t, 503, "unavailable")
	s.Logs.Await(t, private.URL, "ca_file")

	s.At("impostor.test").Get(t, "/", valid).Refused(t, 503, "unavailable")
	s.Logs.Await(t, impostor.URL, "names another issuer")

	slashless := testkit.NamedKey(t, "ES256", "known").Sign(t, harness.AliceClaims().With(testkit.Claims{"iss": strings.TrimSuffix(testkit.Issuer, "/")}))
	s.Get(t, "/", slashless).Refused(t, 401, "invalid_credential")
	s.Logs.Await(t, `"warn"`, "only by a trailing slash", testkit.Issuer)
}

func TestRealOpenIDProvider(t *testing.T) {
	t.Parallel()
	const audience = "https://api.test"
	port, web := testkit.Port(t), harness.NewHTTPClient(t, nil)
	issuer := "http://" + harness.Loopback(port)
	job := clientcredentials.Config{ClientID: "job", ClientSecret: rand.Text(), TokenURL: issuer + "/token", Scopes: []string{"read"}}
	harness.StartNode(t, "ready", []string{
		fmt.Sprintf("PORT=%d", port), "CLIENT_ID=" + job.ClientID, "CLIENT_SECRET=" + job.ClientSecret, "AUDIENCE=" + audience,
	}, "provider.js")
	newToken := func() string {
		issued, err := job.Token(context.WithValue(t.Context(), oauth2.HTTPClient, web))
		harness.Must(t, err)
		return issued.AccessToken
	}
	s := harness.StartServer(t, harness.Gateway("jwt {\nissuer "+issuer+"\naudience "+audience+"\n}\nroute /write {\nrequire scope write\n}"))
	s.Logs.Await(t, harness.KeysFetched)
	caller := harness.Identity{"Method": "jwt", "Source": "default", "User": "job", "Scopes": "read"}

	first := newToken()
	s.Get(t, "/", first).PassedAs(t, caller)
	s.Get(t, "/write", first).Refused(t, 403, "forbidden")

	response, err := web.Post(issuer+"/new-key", "", http.NoBody)
	harness.Must(t, err)
	harness.Must(t, response.Body.Close())
	s.Get(t, "/", newToken()).PassedAs(t, caller)
	s.Get(t, "/", first).Refused(t, 401, "invalid_credential")
}

// The other tests sign with the library that the gateway verifies with.
func TestKeysAndTokensOfAnotherLibrary(t *testing.T) {
	t.Parallel()
	algorithms := slices.DeleteFunc(testkit.Algorithms(), func(name string) bool { return strings.HasPrefix(name, "HS") })
	var made struct {
		Keys   json.RawMessage
		Tokens map[string]string
	}
	output := harness.RunNode(t, []string{"ALGORITHMS=" + strings.Join(algorithms, " "), "CLAIMS=" + harness.AsJSON(t, harness.AliceClaims())}, "sign.js")
	harness.Must(t, json.Unmarshal([]byte(output), &made))
	provider := harness.NewKeyServer(t, harness.Answering(harness.AsJSON(t, testkit.Claims{"keys": made.Keys})))
	s := harness.StartServer(t, harness.Gateway(harness.FetchingBlock(provider.URL, "")))
	s.Logs.Await(t, harness.KeysFetched)
	for _, name := range algorithms {
		t.Run(name, func(t *testing.T) { s.Get(t, "/", made.Tokens[name]).PassedAs(t, harness.Alice) })
	}
}
