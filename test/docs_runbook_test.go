package test

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

var recipeBlock = regexp.MustCompile("(?s)```(\\w*)\n(.*?)```")

// recipe follows a section of docs/runbook.md on a server.
type recipe struct {
	*harness.Server
	// blocks are those still to come: the whole match, the language and the text.
	blocks [][]string
	// swaps are pairs of the page's text and this test's.
	swaps []string
}

// next writes the Caddyfiles up to the next commands, runs those, and expects
// them to print all the parts.
func (r *recipe) next(t *testing.T, parts ...string) string {
	t.Helper()
	if len(r.blocks) == 0 {
		t.Fatal("the recipe has no more commands")
	}
	language, text := r.blocks[0][1], strings.NewReplacer(r.swaps...).Replace(r.blocks[0][2])
	if r.blocks = r.blocks[1:]; language == "caddyfile" {
		r.Configure(harness.OnTestPorts(text))
		return r.next(t, parts...)
	}
	if strings.Contains(text, "localhost") || strings.Contains(text, "/var/") {
		t.Fatalf("this would reach beyond the test's own server and folder:\n%s", text)
	}
	ctx, cancel := context.WithTimeout(t.Context(), harness.Patience)
	defer cancel()
	shell := exec.CommandContext(ctx, "sh", "-ec", text)
	shell.Dir, shell.Env, shell.Stderr = r.Dir, r.Env, r.Logs
	output, err := shell.Output()
	if err != nil || !harness.ContainsAll(string(output), parts...) {
		t.Fatalf("%sgave %v and %q, want %q", text, err, output, parts)
	}
	r.HTTP.CloseIdleConnections() // a reload closes them
	return string(output)
}

// withKeysFile starts a gateway that has the key pipeline.
func (r *recipe) withKeysFile(t *testing.T) (key string) {
	key, hash := harness.NewAPIKey(t)
	r.Write("keys.toml", fmt.Sprintf("[keys.pipeline]\nhashes = [%q]\n", hash))
	r.Start(harness.Gateway("api_keys_file keys.toml"))
	return key
}

const runbookStore = "store file lib/state.db\n"

func TestRunbook(t *testing.T) {
	t.Parallel()
	testkit.Program(t, "curl")
	checks := map[string]func(*testing.T, *recipe){
		"Roll out in report-only":        followRollOut,
		"Move clients from keys to JWTs": followMoveToJWTs,
		"Replace a key with no gap":      followReplaceKey,
		"Remove keys that nobody uses":   followUnusedKeys,
		"Mend a broken keys file":        followBrokenFile,
		"Answer a leak":                  followLeak,
		"Change the signing key":         followSigningKey,
		"Back up and restore":            followBackup,
		"Move to another store":          followMove,
	}
	page, err := os.ReadFile(filepath.Join("..", "docs", "runbook.md"))
	harness.Must(t, err)
	sections := strings.Split(strings.ReplaceAll(string(page), "\r\n", "\n"), "\n## ")[1:]
	if len(sections) != len(checks) {
		t.Errorf("%d recipes and %d checks", len(sections), len(checks))
	}
	for _, section := range sections {
		heading, _, _ := strings.Cut(section, "\n")
		t.Run(heading, func(t *testing.T) {
			t.Parallel()
			if checks[heading] == nil {
				t.Fatal("this recipe has no check")
			}
			r := &recipe{Server: harness.NewServer(t), blocks: recipeBlock.FindAllStringSubmatch(section, -1)}
			r.swaps = []string{"localhost:2019", r.AdminListener(t).Address, "/var/lib/authgate", "lib", "/var/backups", "backups"}
			if checks[heading](t, r); len(r.blocks) > 0 {
				t.Errorf("this was not run:\n%s", r.blocks[0][0])
			}
		})
	}
}

func followRollOut(t *testing.T, r *recipe) {
	key := r.withKeysFile(t)
	r.next(t)
	r.Get(t, "/orders", "").PassedAs(t, nil)
	r.Logs.Await(t, "report_only: would be refused")
	r.next(t, `result="reported_missing_credential"`)
	r.next(t)
	r.Get(t, "/orders", "").Refused(t, http.StatusUnauthorized, "missing_credential")
	r.Get(t, "/orders", key).PassedAs(t, harness.KeyHolder("pipeline"))
}

func followMoveToJWTs(t *testing.T, r *recipe) {
	key, jwt := r.withKeysFile(t), harness.Token(t, nil)
	r.Write("issuer.pem", testkit.KeyFor(t, "RS256").PublicPEM)
	r.swaps = append(r.swaps, "https://login.example.com/", testkit.Issuer+"\nkey_file issuer.pem")
	r.next(t)
	r.Get(t, "/api/orders", key).PassedAs(t, harness.KeyHolder("pipeline"))
	r.Get(t, "/api/orders", jwt).PassedAs(t, harness.Alice)
	r.next(t, "LAST USED", `source="pipeline"`)
	r.next(t)
	r.Get(t, "/api/orders", key).Refused(t, http.StatusUnauthorized, "jwt_required")
	r.Get(t, "/api/orders", jwt).PassedAs(t, harness.Alice)
	r.Get(t, "/other", key).Passed(t)
}

var printedKey = regexp.MustCompile(`[0-9a-f]{32}\.[0-9a-f]{32}`)

func followReplaceKey(t *testing.T, r *recipe) {
	old := harness.CallingWith(r.withKeysFile(t))
	fresh := harness.CallingWith(printedKey.FindString(r.next(t)))
	r.RepeatUntil(t, fresh, http.StatusOK).PassedAs(t, harness.KeyHolder("pipeline"))
	r.PassesAll(t, old)
	if list := r.next(t, "retired"); strings.Count(list, "pipeline") != 2 {
		t.Errorf("the list lacks a row for each key:\n%s", list)
	}
}

func followUnusedKeys(t *testing.T, r *recipe) {
	used, usedHash := harness.NewAPIKey(t)
	unused, unusedHash := harness.NewAPIKey(t)
	r.Write("keys.toml", fmt.Sprintf("[keys.pipeline]\nhashes = [%q]\n[keys.old-import]\nhashes = [%q]\n", usedHash, unusedHash))
	r.Start(harness.Gateway("api_keys_file keys.toml\n" + runbookStore))
	r.Get(t, "/orders", used).Passed(t)
	if list := r.next(t, "old-import"); strings.Contains(list, "pipeline") {
		t.Errorf("a key in use is listed:\n%s", list)
	}
	r.next(t)
	r.RepeatUntil(t, harness.CallingWith(unused), http.StatusUnauthorized)
	r.Get(t, "/orders", used).Passed(t)
}

func followBrokenFile(t *testing.T, r *recipe) {
	key := r.withKeysFile(t)
	r.Write("keys.toml", "[keys.other]\nhashs = []\n")
	r.Logs.Await(t, "keeping the previous keys")
	r.Get(t, "/orders", key).Passed(t)
	r.swaps = append(r.swaps, "caddy validate", "! caddy validate 2>&1")
	r.next(t, "hashs")
	r.Write("keys.toml", "# No keys.\n")
	r.RepeatUntil(t, harness.CallingWith(key), http.StatusUnauthorized)
}

func followLeak(t *testing.T, r *recipe) {
	setup := harness.NewAdminSetup(t)
	key, keyHash := harness.NewAPIKey(t)
	r.Write("keys.toml", fmt.Sprintf("[keys.importer]\nhashes = [%q]\n", keyHash))
	r.swaps = append(r.swaps, "rotate pipeline", "rotate importer")
	r.Start(harness.Gateway(setup.Options + "\napi_keys_file keys.toml"))
	leaked, jwt, session := harness.Token(t, nil), harness.CallingWith(harness.Token(t, nil)), r.Granted(t, setup.VouchingFor("alice"))
	r.Write("leaked.txt", leaked+"\n")
	r.next(t, "Revoked")
	r.RefusesAsRevoked(t, harness.CallingWith(leaked))
	r.PassesAll(t, jwt, session.Calling())
	r.next(t, fmt.Sprint(testkit.ClaimsOf(t, session.Access)["sid"]))
	r.RefusesAsRevoked(t, jwt, session.Calling())

	r.Write("leaked.txt", key+"\n")
	if printed := r.next(t, keyHash, "importer", "web.secret"); !strings.Contains(printed, keyHash[:8]+" ") {
		t.Errorf("the list lacks the start of the hash:\n%s", printed)
	}
	r.RepeatUntil(t, harness.CallingWith(printedKey.FindString(r.next(t))), http.StatusOK)
	r.Get(t, "/orders", key).Refused(t, http.StatusUnauthorized, "key_expired")
	vouched := r.Granted(t, setup.VouchingFor("mallory"))
	r.next(t, "Revoked all sessions")
	r.RefusesAsRevoked(t, vouched.Calling())
}

func followSigningKey(t *testing.T, r *recipe) {
	r.Start(harness.Gateway(harness.WebApp("") + runbookStore))
	old := r.Granted(t, harness.Upgrading())
	r.next(t, "new.key")
	r.next(t)
	fresh := r.Granted(t, harness.Upgrading())
	r.PassesAll(t, old.Calling(), fresh.Calling())
	r.next(t)
	r.Do(t, old.Calling()).Refused(t, http.StatusUnauthorized, "invalid_credential")
	r.PassesAll(t, fresh.Calling(), r.Granted(t, old.Renewing()).Calling())
}

func followBackup(t *testing.T, r *recipe) {
	r.Start(harness.Gateway(harness.WebApp("") + runbookStore))
	harness.Must(t, os.Mkdir(r.Path("backups"), 0o700))
	session := r.Granted(t, harness.Upgrading())
	day := regexp.MustCompile(`\d{4}-\d\d-\d\d`).FindString(r.next(t, "Saved the store", "Saved a signing key"))
	r.swaps = append(r.swaps, "2030-01-07", day)
	r.Stop()
	harness.Must(t, os.RemoveAll(r.Path("lib")))
	r.next(t)
	r.Restart()
	r.PassesAll(t, session.Calling())
}

func followMove(t *testing.T, r *recipe) {
	r.swaps = append(r.swaps, "redis://localhost:6379", testkit.StartRedis(t, testkit.RedisOptions{}).URL())
	r.Start(harness.Gateway(harness.WebApp("") + runbookStore))
	harness.Must(t, os.Mkdir(r.Path("backups"), 0o700))
	spent, ended := r.Granted(t, harness.Upgrading()), r.Granted(t, harness.Upgrading())
	session := r.Granted(t, spent.Renewing())
	r.Operate(t, ended.Refresh, "revoke", "--stdin")
	for _, printed := range []string{"Saved 2 records", "Added 2 records"} {
		r.next(t, printed)
		if got := r.Do(t, session.Renewing()); got.Status != http.StatusServiceUnavailable {
			t.Errorf("%s, want a closed site", got)
		}
	}
	r.next(t)
	r.PassesAll(t, session.Calling())
	r.RefusesAsRevoked(t, spent.Calling(), ended.Calling())
	r.Do(t, spent.Renewing()).Refused(t, http.StatusUnauthorized, "refresh_token_reused")
}
