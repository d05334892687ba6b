package test

import (
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

func protecting(s *server, flags ...string) []string {
	return append([]string{"authgate", "protect", "--to", s.upstream.address, "--listen", s.address}, flags...)
}

// protectBothWays checks the command, and then the Caddyfile that it prints.
func protectBothWays(t *testing.T, s *server, flags []string, check func()) {
	t.Helper()
	must(t, s.launch("Ctrl-C", protecting(s, flags...)...))
	check()
	s.stop()
	printed, err := s.caddy(protecting(s, append(flags, "--print")...)...)
	must(t, err)
	s.start(printed)
	check()
	s.stop()
}

func TestProtectMakesAKeyBesideARunningCaddy(t *testing.T) {
	t.Parallel()
	other := startServer(t, site("", "respond other"))
	const autosave = "home/config/caddy/autosave.json"
	saved, err := os.ReadFile(other.path(autosave))
	must(t, err)

	s := newServer(t)
	s.env = other.env // the same admin port and folders
	must(t, s.launch("Ctrl-C", protecting(s)...))
	keys := regexp.MustCompile(`[0-9a-f]{32}\.[0-9a-f]{32}`).FindAllString(s.logs.String(), -1)
	if len(keys) != 1 {
		t.Fatalf("%d keys were printed, want one", len(keys))
	}
	caller := s.client
	caller.logs = newLogs(t) // the server's have the key, on purpose
	caller.get(t, "/", keys[0]).passedAs(t, keyHolder("client"))
	caller.get(t, "/", "").refused(t, http.StatusUnauthorized, "missing_credential")

	if _, err := s.caddy("authgate", "protect", "--to", s.upstream.address, "--listen", other.address); err == nil || !strings.Contains(err.Error(), "another port") {
		t.Errorf("protect on the other Caddy's port gave %v", err)
	}
	s.stop()
	if log := s.logs.String(); strings.Count(log, keys[0]) != 1 || strings.Contains(log, "admin endpoint started") {
		t.Error("protect logged its key, or opened an admin port")
	}
	if now, err := os.ReadFile(other.path(autosave)); err != nil || string(now) != string(saved) {
		t.Errorf("the other Caddy's autosave has changed: %v", err)
	}
}

func TestProtectByIssuerAndKeyHash(t *testing.T) {
	t.Parallel()
	keys := newKeyServer(t, publishing(t, "one"))
	provider := newKeyServer(t, http.NotFound)
	provider.answer(answering(fmt.Sprintf(`{"issuer": %q, "jwks_uri": %q}`, provider.url, keys.url)))
	tokenFor := func(audience string) string {
		claims := aliceClaims().With(testkit.Claims{"iss": provider.url, "aud": audience})
		return testkit.NamedKey(t, "ES256", "one").SignWithHeader(t, testkit.Claims{"kid": "one"}, claims)
	}
	key, hash := newAPIKey(t)
	stranger, _ := newAPIKey(t)
	s := newServer(t)
	protectBothWays(t, s, []string{"--issuer", provider.url, "--audience", "my api", "--key-hash", hash}, func() {
		s.get(t, "/", tokenFor("my api")).passedAs(t, alice)
		s.get(t, "/", tokenFor("my")).refused(t, http.StatusUnauthorized, "wrong_audience")
		s.get(t, "/", key).passedAs(t, keyHolder("client"))
		s.get(t, "/", stranger).refused(t, http.StatusUnauthorized, "invalid_credential")
	})
}

func TestProtectMooseTokenOutranksTheRest(t *testing.T) {
	t.Parallel()
	given, _ := newAPIKey(t)
	inEnvironment, _ := newAPIKey(t)
	inFile, fileHash := newAPIKey(t)
	ingest, ingestHash := newAPIKey(t)
	s := newServer(t)
	s.write("my project/moose.config.toml", fmt.Sprintf("[authentication]\nadmin_api_key = %q\n", fileHash))
	s.env = append(s.env, "MOOSE_ADMIN_TOKEN="+inEnvironment, "MOOSE_INGEST_API_KEY="+ingestHash)
	protectBothWays(t, s, []string{"--moose", "my project", "--token", given}, func() {
		s.get(t, "/admin/plan", given).passedAs(t, keyHolder("admin"))
		s.get(t, "/admin/plan", inEnvironment).refused(t, http.StatusUnauthorized, "invalid_credential")
		s.get(t, "/admin/plan", inFile).refused(t, http.StatusUnauthorized, "invalid_credential")
		s.get(t, "/ingest/Orders", ingest).passedAs(t, keyHolder("ingest"))
		s.get(t, "/health", "").passedAs(t, nil)
	})
	secret, _, _ := strings.Cut(given, ".")
	for _, name := range s.files() {
		if content, err := os.ReadFile(s.path(name)); err != nil || strings.Contains(string(content), secret) {
			t.Errorf("%s has the admin key, or cannot be read: %v", name, err)
		}
	}
}
