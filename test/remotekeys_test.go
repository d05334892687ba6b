package test

import (
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
)

func hanging(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

func failing(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) }

// awaitStatus polls until a credential gets this status.
func (c client) awaitStatus(t *testing.T, bearer string, status int) (got reply) {
	t.Helper()
	eventually(t, fmt.Sprintf("status %d", status), func() bool {
		got = c.get(t, "/", bearer)
		return got.status == status
	})
	return got
}

func TestFaultyProviders(t *testing.T) {
	t.Parallel()
	var hugeWasRead atomic.Bool
	strangers := publishing(t, "stranger")
	faults := map[string]struct {
		handler http.HandlerFunc
		logged  string
	}{
		"error": {func(w http.ResponseWriter, r *http.Request) { failing(w, r); strangers(w, r) }, "status 500"},
		"empty": {answering("{}"), ""},
		"none":  {answering(`{"keys": []}`), ""},
		"html":  {answering("<!doctype html><title>Sign in</title>"), ""},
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
	warm, cold := map[string]*keyServer{}, map[string]*keyServer{}
	var caddyfile string
	for name, fault := range faults {
		warm[name], cold[name] = newKeyServer(t, publishing(t, "known")), newKeyServer(t, fault.handler)
		caddyfile += site(name+".warm.test", guarded(fetchingBlock(warm[name].url+"/", "refresh 1s"))) +
			site(name+".cold.test", guarded(fetchingBlock(cold[name].url+"/", "refresh 1s")))
	}
	s := startServer(t, caddyfile)
	cached, stranger := tokenWithID(t, "known"), tokenWithID(t, "stranger")
	for name, fault := range faults {
		s.at(name+".warm.test").awaitStatus(t, cached, 200)
		warm[name].answer(fault.handler)
	}
	for name, fault := range faults {
		t.Run(name, func(t *testing.T) {
			s.logs.await(t, warm[name].url+"/", "keeping the last good ones", fault.logged)
			c := s.at(name + ".warm.test")
			c.get(t, "/", cached).passedAs(t, alice)
			c.get(t, "/", tokenWithID(t, "known")).passedAs(t, alice)
			c.get(t, "/", stranger).refused(t, 401, "invalid_credential")

			s.logs.await(t, cold[name].url+"/", "its tokens get 503", fault.logged)
			s.at(name+".cold.test").get(t, "/", stranger).refused(t, 503, "unavailable")
			cold[name].answer(publishing(t, "known"))
		})
	}
	for name := range faults {
		s.at(name+".cold.test").awaitStatus(t, cached, 200)
	}
	if hugeWasRead.Load() {
		t.Error("the gateway read all 100 MB")
	}
}

func TestProviderThatStartsLate(t *testing.T) {
	t.Parallel()
	address := loopback(testkit.Port(t))
	key, hash := newAPIKey(t)
	s := startServer(t, gateway(fetchingBlock("http://"+address, "")+"api_key pipeline "+hash))
	s.get(t, "/", tokenWithID(t, "known")).refused(t, 503, "unavailable")
	s.get(t, "/", key).passedAs(t, keyHolder("pipeline"))

	listener, err := net.Listen("tcp", address)
	must(t, err)
	provider := &httptest.Server{Listener: listener, Config: &http.Server{Handler: publishing(t, "known"), ReadHeaderTimeout: patience}}
	provider.Start()
	t.Cleanup(provider.Close)
	s.logs.await(t, keysFetched) // without a request to prompt it
	s.get(t, "/", tokenWithID(t, "known")).passedAs(t, alice)
}

func TestReloadsThatChangeTheFetchingKeepTheKeysInAnOutage(t *testing.T) {
	t.Parallel()
	provider := newKeyServer(t, publishing(t, "known"))
	s := startServer(t, gateway(fetchingBlock(provider.url, "")))
	s.logs.await(t, keysFetched)
	provider.answer(http.NotFound)
	for _, options := range []string{"max_stale 48h", "refresh 10m", "allow_http"} {
		s.reload(gateway(fetchingBlock(provider.url, options)))
		s.get(t, "/", tokenWithID(t, "known")).passedAs(t, alice)
	}
	// These keys might have come over plain HTTP, which is no longer trusted.
	s.reload(gateway(fetchingBlock(provider.url, "")))
	s.get(t, "/", tokenWithID(t, "known")).refused(t, 503, "unavailable")
}

func TestSlowProviderDelaysNoKnownCaller(t *testing.T) {
	t.Parallel()
	provider := newKeyServer(t, publishing(t, "known"))
	s := startServer(t, gateway(fetchingBlock(provider.url, ""))+site("cold.test", guarded(fetchingBlock(newKeyServer(t, hanging).url, ""))))
	s.logs.await(t, keysFetched)
	release, both := make(chan struct{}), publishing(t, "known", "next")
	provider.answer(func(w http.ResponseWriter, r *http.Request) {
		select {
		case <-release:
			both(w, r)
		case <-r.Context().Done():
		}
	})

	// These give up on the provider, whose fetches are still open afterwards.
	next := tokenWithID(t, "next")
	var waiting sync.WaitGroup
	defer waiting.Wait()
	for c, status := range map[client]int{s.client: 401, s.at("cold.test"): 503} {
		waiting.Go(func() {
			if got, err := c.try(request{path: "/", bearer: next}); err != nil || got.status != status {
				t.Errorf("%s (%v), want %d", got, err, status)
			}
		})
	}
	eventually(t, "a fetch for the unknown key", func() bool { return provider.fetches.Load() == 2 })
	s.get(t, "/", tokenWithID(t, "known")).passedAs(t, alice)
	waiting.Wait()
	if strings.Contains(s.logs.String(), "keeping the last good ones") {
		t.Error("a request waited until the fetch had failed")
	}
	close(release)
	s.awaitStatus(t, next, 200)
}

func TestUnknownKeyIDsShareOneFetch(t *testing.T) {
	t.Parallel()
	provider := newKeyServer(t, publishing(t, "known"))
	s := newServer(t)
	// A thousand requests would fill a debug log, which is searched for each token.
	s.start(strings.Replace(globalOptions, "debug\n", "", 1) + "http://:{$PORT} {\n" + guarded(fetchingBlock(provider.url, "")) + "\n}")
	s.logs.await(t, keysFetched)
	key, tokens := testkit.KeyFor(t, "ES256"), make([]string, 1000)
	for i := range tokens {
		tokens[i] = key.SignWithHeader(t, testkit.Claims{"kid": fmt.Sprint("unknown-", i)}, aliceClaims())
	}
	c := s.overHTTP2(t)
	c.get(t, "/", tokenWithID(t, "known")).passedAs(t, alice)
	began := time.Now()
	var callers sync.WaitGroup
	for _, unknown := range tokens {
		callers.Go(func() {
			got, err := c.try(request{path: "/", bearer: unknown})
			if err != nil {
				t.Error(err)
				return
			}
			got.refused(t, 401, "invalid_credential")
		})
	}
	c.get(t, "/", tokenWithID(t, "known")).passedAs(t, alice)
	callers.Wait()
	if refetches, most := provider.fetches.Load()-1, 1+int64(time.Since(began)/(10*time.Second)); refetches > most {
		t.Errorf("%d fetches for unknown keys, want at most %d", refetches, most)
	}
}

func TestCachedTokensEndWithTheirKeys(t *testing.T) {
	t.Parallel()
	changing, dying := newKeyServer(t, publishing(t, "old", "kept")), newKeyServer(t, publishing(t, "old"))
	s := startServer(t, gateway(fetchingBlock(changing.url, "refresh 1s"))+
		site("stale.test", guarded(fetchingBlock(dying.url, "refresh 1s\nmax_stale 2s"))))
	old, kept, stale := tokenWithID(t, "old"), tokenWithID(t, "kept"), s.at("stale.test")
	s.awaitStatus(t, old, 200)
	s.get(t, "/", kept).passedAs(t, alice)
	stale.awaitStatus(t, old, 200)

	changing.answer(publishing(t, "kept"))
	dying.answer(failing)
	changing.awaitFetch(t)
	s.get(t, "/", old).refused(t, 401, "invalid_credential")
	s.get(t, "/", kept).passedAs(t, alice)
	stale.awaitStatus(t, old, 503).refused(t, 503, "unavailable")
}

func TestProviderSettings(t *testing.T) {
	t.Parallel()
	private := httptest.NewUnstartedServer(publishing(t, "known"))
	private.Config.ErrorLog = log.New(io.Discard, "", 0) // one handshake is meant to fail
	private.StartTLS()
	t.Cleanup(private.Close)
	keys := newKeyServer(t, publishing(t, "known"))
	impostor := newKeyServer(t, answering(asJSON(t, testkit.Claims{"issuer": testkit.Issuer, "jwks_uri": keys.url})))
	s := newServer(t)
	s.write("ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: private.Certificate().Raw})))
	s.write("ca.der", string(private.Certificate().Raw))
	s.start(gateway(fetchingBlock(private.URL, "ca_file ca.pem")) + site("der.test", guarded(fetchingBlock(private.URL, "ca_file ca.der"))) +
		site("untrusted.test", guarded(fetchingBlock(private.URL, ""))) +
		site("impostor.test", guarded("jwt {\nissuer "+impostor.url+" "+testkit.Issuer+"\naudience *\n}")))
	valid := tokenWithID(t, "known")

	s.get(t, "/", valid).passedAs(t, alice)
	s.at("der.test").get(t, "/", valid).passedAs(t, alice)
	s.at("untrusted.test").get(t, "/", valid).refused(t, 503, "unavailable")
	s.logs.await(t, private.URL, "ca_file")

	s.at("impostor.test").get(t, "/", valid).refused(t, 503, "unavailable")
	s.logs.await(t, impostor.url, "names another issuer")

	slashless := testkit.NamedKey(t, "ES256", "known").Sign(t, aliceClaims().With(testkit.Claims{"iss": strings.TrimSuffix(testkit.Issuer, "/")}))
	s.get(t, "/", slashless).refused(t, 401, "invalid_credential")
	s.logs.await(t, `"warn"`, "only by a trailing slash", testkit.Issuer)
}
