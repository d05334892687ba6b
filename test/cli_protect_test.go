package test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

func protecting(s *harness.Server, flags ...string) []string {
	return append([]string{"authgate", "protect", "--to", s.Upstream.Address, "--listen", s.Address}, flags...)
}

// protectBothWays checks the command, and then the Caddyfile that it prints.
func protectBothWays(t *testing.T, s *harness.Server, flags []string, check func()) {
	t.Helper()
	harness.Must(t, s.Launch("Ctrl-C", protecting(s, flags...)...))
	check()
	s.Stop()
	printed, err := s.Caddy(protecting(s, append(flags, "--print")...)...)
	harness.Must(t, err)
	s.Start(printed)
	check()
	s.Stop()
}

func TestProtectMakesAKeyBesideARunningCaddy(t *testing.T) {
	t.Parallel()
	other := harness.StartServer(t, harness.Site("", "respond other"))
	const autosave = "home/config/caddy/autosave.json"
	saved, err := os.ReadFile(other.Path(autosave))
	harness.Must(t, err)

	s := harness.NewServer(t)
	s.Env = other.Env // the same admin port and folders
	harness.Must(t, s.Launch("Ctrl-C", protecting(s)...))
	keys := regexp.MustCompile(`[0-9a-f]{32}\.[0-9a-f]{32}`).FindAllString(s.Logs.String(), -1)
	if len(keys) != 1 {
		t.Fatalf("%d keys were printed, want one", len(keys))
	}
	caller := s.Client
	caller.Logs = harness.NewLogs(t) // the server's have the key, on purpose
	caller.Get(t, "/", keys[0]).PassedAs(t, harness.KeyHolder("client"))
	for _, header := range []string{"Token " + keys[0], "ApiKey " + keys[0], "Splunk " + keys[0], "Basic " + base64.StdEncoding.EncodeToString([]byte(keys[0]))} {
		caller.Do(t, harness.Request{Path: "/"}.With("Authorization", header)).PassedAs(t, harness.KeyHolder("client"))
	}
	if _, after, _ := strings.Cut(s.Logs.String(), keys[0]); strings.Contains(after, `"level"`) {
		t.Errorf("log lines follow the key: %s", after)
	}
	caller.Get(t, "/", "").Refused(t, http.StatusUnauthorized, "missing_credential")

	if _, err := s.Caddy("authgate", "protect", "--to", s.Upstream.Address, "--listen", other.Address); err == nil || !strings.Contains(err.Error(), "another port") {
		t.Errorf("protect on the other Caddy's port gave %v", err)
	}
	s.Stop()
	if log := s.Logs.String(); strings.Count(log, keys[0]) != 1 || strings.Contains(log, "admin endpoint started") {
		t.Error("protect logged its key, or opened an admin port")
	}
	if now, err := os.ReadFile(other.Path(autosave)); err != nil || string(now) != string(saved) {
		t.Errorf("the other Caddy's autosave has changed: %v", err)
	}
}

func TestProtectByIssuerAndKeyHash(t *testing.T) {
	t.Parallel()
	keys := harness.NewKeyServer(t, harness.Publishing(t, "one"))
	provider := harness.NewKeyServer(t, http.NotFound)
	provider.Answer(harness.Answering(fmt.Sprintf(`{"issuer": %q, "jwks_uri": %q}`, provider.URL, keys.URL)))
	tokenFor := func(audience string) string {
		claims := harness.AliceClaims().With(testkit.Claims{"iss": provider.URL, "aud": audience})
		return testkit.NamedKey(t, "ES256", "one").SignWithHeader(t, testkit.Claims{"kid": "one"}, claims)
	}
	key, hash := harness.NewAPIKey(t)
	stranger, _ := harness.NewAPIKey(t)
	s := harness.NewServer(t)
	protectBothWays(t, s, []string{"--issuer", provider.URL, "--audience", "my api", "--key-hash", hash}, func() {
		s.Get(t, "/", tokenFor("my api")).PassedAs(t, harness.Alice)
		s.Get(t, "/", tokenFor("my")).Refused(t, http.StatusUnauthorized, "wrong_audience")
		s.Get(t, "/", key).PassedAs(t, harness.KeyHolder("client"))
		s.Get(t, "/", stranger).Refused(t, http.StatusUnauthorized, "invalid_credential")
	})
}

func TestProtectMooseTokenOutranksTheRest(t *testing.T) {
	t.Parallel()
	given, _ := harness.NewAPIKey(t)
	inEnvironment, _ := harness.NewAPIKey(t)
	inFile, fileHash := harness.NewAPIKey(t)
	ingest, ingestHash := harness.NewAPIKey(t)
	s := harness.NewServer(t)
	s.Write("my project/moose.config.toml", fmt.Sprintf("[authentication]\nadmin_api_key = %q\n", fileHash))
	s.Env = append(s.Env, "MOOSE_ADMIN_TOKEN="+inEnvironment, "MOOSE_INGEST_API_KEY="+ingestHash)
	protectBothWays(t, s, []string{"--moose", "my project", "--token", given}, func() {
		s.Get(t, "/admin/plan", given).PassedAs(t, harness.KeyHolder("admin"))
		s.Get(t, "/admin/plan", inEnvironment).Refused(t, http.StatusUnauthorized, "invalid_credential")
		s.Get(t, "/admin/plan", inFile).Refused(t, http.StatusUnauthorized, "invalid_credential")
		s.Get(t, "/ingest/Orders", ingest).PassedAs(t, harness.KeyHolder("ingest"))
		s.Get(t, "/health", "").PassedAs(t, nil)
	})
	secret, _, _ := strings.Cut(given, ".")
	for _, name := range s.Files() {
		if content, err := os.ReadFile(s.Path(name)); err != nil || strings.Contains(string(content), secret) {
			t.Errorf("%s has the admin key, or cannot be read: %v", name, err)
		}
	}
}
