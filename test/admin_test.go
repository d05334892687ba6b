package test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

func TestSessionsCommand(t *testing.T) {
	t.Parallel()
	t.Run("file", func(t *testing.T) {
		t.Parallel()
		checkSessionsCommand(t, "store file")
	})
	t.Run("redis", func(t *testing.T) {
		t.Parallel()
		checkSessionsCommand(t, "store redis "+testkit.StartRedis(t, testkit.RedisOptions{}).URL())
	})
}

func checkSessionsCommand(t *testing.T, store string) {
	setup, s := harness.NewAdminSetup(t), harness.NewServer(t)
	s.Write("signing.key", testkit.KeyFor(t, "ES256").PrivatePEM)
	// Without a log of requests, which would be searched for each token.
	s.Start("{\ndefault_bind 127.0.0.1\n}\nhttp://:{$PORT} {\n" + harness.Guarded(setup.Options+"tokens {\nsigning_key_file signing.key\n}\n"+store) + "\n}\n" +
		harness.Site("shop.test", harness.Guarded("app shop {\npublic_token public_web\n}\ntokens {\nissuer shop\n}")))
	if printed := s.Operate(t, "", "sessions", "--app", "shop"); !strings.Contains(printed, "No live sessions") {
		t.Errorf("printed %q", printed)
	}
	harness.AwaitStore(t, s)

	const hostile = "eve \u202e\U000e0041"
	s.Granted(t, s.Granted(t, setup.VouchingFor(hostile)).Renewing())
	s.At("shop.test").Granted(t, harness.Post("/auth/upgrade", harness.Fields{"public_token": harness.WebToken, "client_user_id": hostile}))
	s.Granted(t, harness.ExchangeOf(harness.Token(t, testkit.Claims{"sub": "\x1b[2J\u009b\nforged"})))
	const rounds, each = 22, 50 // more than a page
	for range rounds {
		s.Together(t, each, harness.Upgrading())
	}

	const total = 4 + rounds*each
	ids := map[string]bool{}
	for _, session := range s.ListSessions(t) {
		ids[session.ID] = true
	}
	table := s.Operate(t, "", "sessions")
	if rows := strings.Count(table, "\n") - 1; len(ids) != total || rows != total {
		t.Errorf("%d ids and %d rows, want %d", len(ids), rows, total)
	}
	if strings.Count(table, strconv.Quote(hostile)) != 2 {
		t.Errorf("the table lacks %q", hostile)
	}
	if strings.ContainsFunc(table+s.Operate(t, "", "sessions", "--json"), func(r rune) bool { return r != '\n' && !strconv.IsPrint(r) }) {
		t.Error("a control character was printed")
	}
	if got := s.ListSessions(t, "--user", hostile); len(got) != 1 || got[0].User != hostile || got[0].App != "web" || got[0].Grant != "vouched" || got[0].Renewals != 1 {
		t.Errorf("the user has %+v", got)
	}
	if got := s.ListSessions(t, "--app", "shop"); len(got) != 1 || got[0].ClientUser != hostile {
		t.Errorf("the app has %+v", got)
	}
	s.OperateFails(t, `no app is called "wbe"`, "", "sessions", "--app", "wbe")
}

func TestAdminAPIIsOnlyOnTheAdminListener(t *testing.T) {
	t.Parallel()
	setup := harness.NewAdminSetup(t)
	s := harness.StartServer(t, harness.Gateway(setup.Options)+harness.Site("127.0.0.1", `header Content-Type application/json`+"\nrespond `{\"revoked\":\"user\"}`"))
	public, private := s.At("public.test"), s.AdminListener(t)
	jwt, ofAlice := harness.Token(t, nil), harness.Post("/authgate/revoke", harness.Fields{"user": testkit.User, "source": "default"})
	for _, r := range []harness.Request{ofAlice, {Path: "/authgate/sessions"}, {Path: "/authgate/backup"}, {Path: "/authgate/records"}} {
		public.Do(t, r).Refused(t, http.StatusUnauthorized, "missing_credential")
		public.Do(t, r.As(jwt)).Passed(t)
	}
	// A site that says yes to everything has revoked nothing.
	s.OperateFails(t, "is not the admin API", "", "revoke", "--user", testkit.User, "--source", "default", "--address", s.Address)

	if got := private.Do(t, ofAlice.With("Origin", "https://page.test")); got.Status != http.StatusForbidden {
		t.Errorf("from a web page, %s", got)
	}
	for _, body := range []string{``, `{}`, `{"source":"web"}`, `{"user":"alice","source":"default","session":"1"}`, `{"usr":"alice"}`, ofAlice.Body + ofAlice.Body} {
		if got := private.Do(t, harness.Request{Method: http.MethodPost, Path: ofAlice.Path, Body: body}); got.Status != http.StatusBadRequest {
			t.Errorf("for %s, %s", body, got)
		}
	}
	if got := private.Get(t, "/authgate/sessions?cursor=7:", ""); got.Status != http.StatusBadRequest {
		t.Errorf("%s, want 400", got)
	}
	public.PassesAll(t, harness.CallingWith(jwt))
	private.Do(t, ofAlice).Answered(t, new(json.RawMessage))
	public.RefusesAsRevoked(t, harness.CallingWith(jwt))
}

func TestAdminCommandsNeedAStore(t *testing.T) {
	t.Parallel()
	s := harness.StartServer(t, harness.Gateway(harness.JWTBlock(t, "")))
	for _, args := range [][]string{{"sessions"}, {"revoke", "--user", "alice", "--source", "default"}, {"backup", "copy.db"}} {
		s.OperateFails(t, "add `store file`", "", args...)
	}
	s.Reload(harness.Site("", "respond hello"))
	s.OperateFails(t, "runs no authgate", "", "sessions")
	s.Reload(harness.Gateway(harness.JWTBlock(t, "") + "store file"))
	if s.TryReload(harness.Gateway(harness.JWTBlock(t, "")+"store file tmp")) == nil {
		t.Fatal("a folder was taken for a store")
	}
	s.Operate(t, "", "sessions")
}

func TestAdminCommandsOverAUnixSocket(t *testing.T) {
	t.Parallel()
	const address = "unix/admin.sock|0600"
	s := harness.StartServer(t, strings.Replace(harness.GlobalOptions, "debug", "admin "+address, 1)+harness.Gateway(harness.WebApp("")))
	s.Granted(t, harness.Upgrading())
	byFlag := s.ListSessions(t, "--address", address)
	s.Env = append(s.Env, "CADDY_ADMIN="+address)
	if byVariable := s.ListSessions(t); len(byFlag) != 1 || !slices.Equal(byFlag, byVariable) {
		t.Errorf("%v by the flag, %v by the variable", byFlag, byVariable)
	}
}

func TestBackupAndWhatARestoreRevives(t *testing.T) {
	t.Parallel()
	setup := harness.NewAdminSetup(t)
	s := harness.StartServer(t, harness.Gateway(setup.Options+"store file state.db\nidentity_token X-Identity {\naudience service\n}"))
	untouched, revoked, renewed, gone := s.Granted(t, harness.Upgrading()), s.Granted(t, harness.Upgrading()),
		s.Granted(t, harness.Upgrading()), s.Granted(t, harness.Upgrading())
	revokedJWT, goneJWT, rotated, ofUser := harness.Token(t, nil), harness.Token(t, nil), harness.Token(t, nil), harness.Token(t, testkit.Claims{"sub": "uma"})
	s.RevokeAsAdmin(t, harness.Fields{"token": gone.Access})
	s.RevokeAsAdmin(t, harness.Fields{"token": goneJWT})

	harness.Must(t, os.Symlink("state.db", s.Path("link.db")))
	for _, live := range []string{"state.db", "link.db", "state.db.es256.key"} {
		s.OperateFails(t, "exists and is left as it is", "", "backup", live)
	}
	s.OperateFails(t, "choose a folder that exists", "", "backup", "missing/copy.db")
	harness.Must(t, os.Mkdir(s.Path("backups"), 0o700))
	printed := s.Operate(t, "", "backup", "backups/copy.db", "--json")
	suffixes := []string{"", ".es256.key", ".identity.es256.key"}
	if found, _ := filepath.Glob(s.Path("backups/*")); len(found) != len(suffixes) {
		t.Fatalf("the backup is %q", found)
	}

	s.RevokeAsAdmin(t, harness.Fields{"token": revoked.Access})
	s.RevokeAsAdmin(t, harness.Fields{"token": revokedJWT})
	s.RevokeAsAdmin(t, harness.Fields{"user": "uma", "source": "default"})
	newer, late := s.Granted(t, renewed.Renewing()), s.Granted(t, harness.Upgrading())
	successor := s.Granted(t, harness.RotatingOnDemand(rotated))
	revived := []harness.Request{revoked.Calling(), renewed.Calling(), harness.CallingWith(revokedJWT), harness.CallingWith(ofUser)}
	s.RefusesAsRevoked(t, revived...)

	s.Kill()
	for _, suffix := range suffixes {
		name := "backups/copy.db" + suffix
		info, err := os.Stat(s.Path(name))
		if harness.Must(t, err); info.Mode().Perm() != 0o600 || !strings.Contains(printed, fmt.Sprintf("%q", name)) {
			t.Errorf("%s has mode %s, and the command printed %s", name, info.Mode(), printed)
		}
		harness.Must(t, os.Rename(s.Path(name), s.Path("state.db"+suffix)))
	}
	s.Restart()
	s.PassesAll(t, append(revived, untouched.Calling(), harness.CallingWith(successor.Access))...)
	s.RefusesAsRevoked(t, gone.Calling(), harness.CallingWith(goneJWT), late.Calling(), newer.Calling())
	s.Do(t, newer.Renewing()).Refused(t, http.StatusUnauthorized, "invalid_credential")
	s.Granted(t, renewed.Renewing())
	if second := s.Granted(t, harness.RotatingOnDemand(rotated)); testkit.ClaimsOf(t, second.Access)["jti"] == testkit.ClaimsOf(t, successor.Access)["jti"] {
		t.Error("the restored store knows of the rotation")
	}

	harness.Must(t, os.Remove(s.Path("state.db.es256.key")))
	s.OperateFails(t, "cannot read its signing key", "", "backup", "keyless.db")
	s.Restart()
	s.Do(t, untouched.Calling()).Refused(t, http.StatusUnauthorized, "invalid_credential")
	s.Granted(t, untouched.Renewing())
}

func TestAdminCommandsExplainARefusedOrigin(t *testing.T) {
	t.Parallel()
	s := harness.StartServer(t, strings.Replace(harness.GlobalOptions, "debug", "admin {$CADDY_ADMIN} {\norigins admin.test\n}", 1)+harness.Gateway(harness.WebApp("")))
	s.OperateFails(t, "as the admin option's origins have it", "", "sessions")
}

func TestExportAndImportInParts(t *testing.T) {
	t.Parallel()
	setup := harness.NewAdminSetup(t)
	s := harness.NewServer(t)
	s.Write("signing.key", testkit.KeyFor(t, "ES256").PrivatePEM)
	on := func(store string) string {
		return harness.Gateway(setup.Options + "tokens {\nsigning_key_file signing.key\n}\nstore " + store)
	}
	s.Start(on("file old.db"))
	session, erased := s.Granted(t, setup.VouchingFor("bob")), s.Granted(t, setup.VouchingFor("carol"))
	for range store.PageSize / 100 {
		s.OverHTTP2(t).Together(t, 100, harness.Upgrading())
	}
	if got := s.Operate(t, "", "export", "--json", "all.jsonl"); !strings.Contains(got, `"records":1002`) {
		t.Fatalf("export printed %s", got)
	}
	export, err := os.ReadFile(s.Path("all.jsonl"))
	harness.Must(t, err)
	if info, err := os.Stat(s.Path("all.jsonl")); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the export is %v, %v", info, err)
	}

	s.Reload(on("redis " + testkit.StartRedis(t, testkit.RedisOptions{}).URL()))
	s.Do(t, session.Renewing()).Refused(t, http.StatusServiceUnavailable, "unavailable")
	s.Write("cut.jsonl", string(export[:len(export)-200]))
	s.OperateFails(t, "nothing was imported", "", "import", "cut.jsonl")
	if listed := s.ListSessions(t); len(listed) != 0 {
		t.Fatalf("%d sessions came of an export that was cut short", len(listed))
	}
	if got := s.Operate(t, "", "import", "all.jsonl"); !strings.Contains(got, "Added 1002 records") {
		t.Fatalf("import printed %s", got)
	}
	if got := s.Operate(t, "", "erase", "--user", "carol", "--source", "web"); !strings.Contains(got, "1 of sessions") {
		t.Errorf("erase printed %s", got)
	}
	if got := s.Operate(t, "", "import", "--json", "all.jsonl"); !harness.ContainsAll(got, `"added":0`, `"skipped":1002`) {
		t.Errorf("the second import printed %s", got)
	}
	s.PassesAll(t, session.Calling())
	s.RefusesAsRevoked(t, erased.Calling())
}
