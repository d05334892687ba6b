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
)

var recipeBlock = regexp.MustCompile("(?s)```(\\w*)\n(.*?)```")

// recipe follows a section of docs/runbook.md on a server.
type recipe struct {
	*server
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
		r.configure(onTestPorts(text))
		return r.next(t, parts...)
	}
	if strings.Contains(text, "localhost") || strings.Contains(text, "/var/") {
		t.Fatalf("this would reach beyond the test's own server and folder:\n%s", text)
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	shell := exec.CommandContext(ctx, "sh", "-ec", text)
	shell.Dir, shell.Env, shell.Stderr = r.dir, r.env, r.logs
	output, err := shell.Output()
	if err != nil || !containsAll(string(output), parts...) {
		t.Fatalf("%sgave %v and %q, want %q", text, err, output, parts)
	}
	r.http.CloseIdleConnections() // a reload closes them
	return string(output)
}

// withKeysFile starts a gateway that has the key pipeline.
func (r *recipe) withKeysFile(t *testing.T) (key string) {
	key, hash := newAPIKey(t)
	r.write("keys.toml", fmt.Sprintf("[keys.pipeline]\nhashes = [%q]\n", hash))
	r.start(gateway("api_keys_file keys.toml"))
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
		"Answer a leak":                  followLeak,
		"Change the signing key":         followSigningKey,
		"Back up and restore":            followBackup,
		"Move to another store":          followMove,
	}
	page, err := os.ReadFile(filepath.Join("..", "docs", "runbook.md"))
	must(t, err)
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
			r := &recipe{server: newServer(t), blocks: recipeBlock.FindAllStringSubmatch(section, -1)}
			r.swaps = []string{"localhost:2019", r.adminListener(t).address, "/var/lib/authgate", "lib", "/var/backups", "backups"}
			if checks[heading](t, r); len(r.blocks) > 0 {
				t.Errorf("this was not run:\n%s", r.blocks[0][0])
			}
		})
	}
}

func followRollOut(t *testing.T, r *recipe) {
	key := r.withKeysFile(t)
	r.next(t)
	r.get(t, "/orders", "").passedAs(t, nil)
	r.logs.await(t, "report_only: would be refused")
	r.next(t, `result="reported_missing_credential"`)
	r.next(t)
	r.get(t, "/orders", "").refused(t, http.StatusUnauthorized, "missing_credential")
	r.get(t, "/orders", key).passedAs(t, keyHolder("pipeline"))
}

func followMoveToJWTs(t *testing.T, r *recipe) {
	key, jwt := r.withKeysFile(t), token(t, nil)
	r.write("issuer.pem", testkit.KeyFor(t, "RS256").PublicPEM)
	r.swaps = append(r.swaps, "https://login.example.com/", testkit.Issuer+"\nkey_file issuer.pem")
	r.next(t)
	r.get(t, "/api/orders", key).passedAs(t, keyHolder("pipeline"))
	r.get(t, "/api/orders", jwt).passedAs(t, alice)
	r.next(t, `source="pipeline"`)
	r.next(t)
	r.get(t, "/api/orders", key).refused(t, http.StatusUnauthorized, "jwt_required")
	r.get(t, "/api/orders", jwt).passedAs(t, alice)
	r.get(t, "/other", key).passed(t)
}

func followReplaceKey(t *testing.T, r *recipe) {
	old := callingWith(r.withKeysFile(t))
	fresh := callingWith(regexp.MustCompile(`[0-9a-f]{32}\.[0-9a-f]{32}`).FindString(r.next(t)))
	r.repeatUntil(t, fresh, http.StatusOK).passedAs(t, keyHolder("pipeline-2"))
	r.passesAll(t, old)
	if counts := r.next(t, `source="pipeline"`); strings.Contains(counts, "pipeline-2") {
		t.Errorf("the old key's counts are %s", counts)
	}
	both, err := os.ReadFile(r.path("keys.toml"))
	must(t, err)
	r.write("keys.toml", string(both[strings.Index(string(both), "[keys.pipeline-2]"):]))
	r.repeatUntil(t, old, http.StatusUnauthorized)
	r.passesAll(t, fresh)
}

func followLeak(t *testing.T, r *recipe) {
	setup := newAdminSetup(t)
	r.start(gateway(setup.options))
	leaked, jwt, session := token(t, nil), callingWith(token(t, nil)), r.granted(t, setup.vouchingFor("alice"))
	r.write("leaked.txt", leaked+"\n")
	r.next(t, "Revoked")
	r.refusesAsRevoked(t, callingWith(leaked))
	r.passesAll(t, jwt, session.calling())
	r.next(t, fmt.Sprint(testkit.ClaimsOf(t, session.Access)["sid"]))
	r.refusesAsRevoked(t, jwt, session.calling())

	r.write("leaked.txt", setup.secret+"\n")
	if hash := regexp.MustCompile(`[0-9a-f]{40}`).FindString(r.next(t)); hash == "" || !strings.Contains(setup.options, hash) {
		t.Errorf("the config has no hash %q", hash)
	}
	vouched := r.granted(t, setup.vouchingFor("mallory"))
	r.next(t, "Revoked all sessions")
	r.refusesAsRevoked(t, vouched.calling())
}

func followSigningKey(t *testing.T, r *recipe) {
	r.start(gateway(webApp("") + runbookStore))
	old := r.granted(t, upgrading())
	r.next(t, "new.key")
	r.next(t)
	fresh := r.granted(t, upgrading())
	r.passesAll(t, old.calling(), fresh.calling())
	r.next(t)
	r.do(t, old.calling()).refused(t, http.StatusUnauthorized, "invalid_credential")
	r.passesAll(t, fresh.calling(), r.granted(t, old.renewing()).calling())
}

func followBackup(t *testing.T, r *recipe) {
	r.start(gateway(webApp("") + runbookStore))
	must(t, os.Mkdir(r.path("backups"), 0o700))
	session := r.granted(t, upgrading())
	day := regexp.MustCompile(`\d{4}-\d\d-\d\d`).FindString(r.next(t, "Saved the store", "Saved a signing key"))
	r.swaps = append(r.swaps, "2030-01-07", day)
	r.stop()
	must(t, os.RemoveAll(r.path("lib")))
	r.next(t)
	r.restart()
	r.passesAll(t, session.calling())
}

func followMove(t *testing.T, r *recipe) {
	r.swaps = append(r.swaps, "redis://localhost:6379", testkit.StartRedis(t, testkit.RedisOptions{}).URL())
	r.start(gateway(webApp("") + runbookStore))
	must(t, os.Mkdir(r.path("backups"), 0o700))
	spent, ended := r.granted(t, upgrading()), r.granted(t, upgrading())
	session := r.granted(t, spent.renewing())
	r.operate(t, ended.Refresh, "revoke", "--stdin")
	for _, printed := range []string{"Saved 2 records", "Added 2 records"} {
		r.next(t, printed)
		if got := r.do(t, session.renewing()); got.status != http.StatusServiceUnavailable {
			t.Errorf("%s, want a closed site", got)
		}
	}
	r.next(t)
	r.passesAll(t, session.calling())
	r.refusesAsRevoked(t, spent.calling(), ended.calling())
	r.do(t, spent.renewing()).refused(t, http.StatusUnauthorized, "refresh_token_reused")
}
