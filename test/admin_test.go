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

	"github.com/authgate/authgate/internal/testkit"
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
	setup, s := newAdminSetup(t), newServer(t)
	s.write("signing.key", testkit.KeyFor(t, "ES256").PrivatePEM)
	// Without a log of requests, which would be searched for each token.
	s.start("{\ndefault_bind 127.0.0.1\n}\nhttp://:{$PORT} {\n" + guarded(setup.options+"tokens {\nsigning_key_file signing.key\n}\n"+store) + "\n}\n" +
		site("shop.test", guarded("app shop {\npublic_token public_web\n}\ntokens {\nissuer shop\n}")))
	if printed := s.operate(t, "", "sessions", "--app", "shop"); !strings.Contains(printed, "No live sessions") {
		t.Errorf("printed %q", printed)
	}
	awaitStore(t, s)

	const hostile = "eve \u202e\U000e0041"
	s.granted(t, s.granted(t, setup.vouchingFor(hostile)).renewing())
	s.at("shop.test").granted(t, post("/auth/upgrade", fields{"public_token": webToken, "client_user_id": hostile}))
	s.granted(t, exchangeOf(token(t, testkit.Claims{"sub": "\x1b[2J\u009b\nforged"})))
	const rounds, each = 22, 50 // more than a page
	for range rounds {
		s.together(t, each, upgrading())
	}

	const total = 4 + rounds*each
	ids := map[string]bool{}
	for _, session := range s.listSessions(t) {
		ids[session.ID] = true
	}
	table := s.operate(t, "", "sessions")
	if rows := strings.Count(table, "\n") - 1; len(ids) != total || rows != total {
		t.Errorf("%d ids and %d rows, want %d", len(ids), rows, total)
	}
	if strings.Count(table, strconv.Quote(hostile)) != 2 {
		t.Errorf("the table lacks %q", hostile)
	}
	if strings.ContainsFunc(table+s.operate(t, "", "sessions", "--json"), func(r rune) bool { return r != '\n' && !strconv.IsPrint(r) }) {
		t.Error("a control character was printed")
	}
	if got := s.listSessions(t, "--user", hostile); len(got) != 1 || got[0].User != hostile || got[0].App != "web" || got[0].Grant != "vouched" || got[0].Renewals != 1 {
		t.Errorf("the user has %+v", got)
	}
	if got := s.listSessions(t, "--app", "shop"); len(got) != 1 || got[0].ClientUser != hostile {
		t.Errorf("the app has %+v", got)
	}
	s.operateFails(t, `no app is called "wbe"`, "", "sessions", "--app", "wbe")
}

func TestAdminAPIIsOnlyOnTheAdminListener(t *testing.T) {
	t.Parallel()
	setup := newAdminSetup(t)
	s := startServer(t, gateway(setup.options)+site("127.0.0.1", `header Content-Type application/json`+"\nrespond `{\"revoked\":\"user\"}`"))
	public, private := s.at("public.test"), s.adminListener(t)
	jwt, ofAlice := token(t, nil), post("/authgate/revoke", fields{"user": testkit.User, "source": "default"})
	for _, r := range []request{ofAlice, {path: "/authgate/sessions"}, {path: "/authgate/backup"}, {path: "/authgate/records"}} {
		public.do(t, r).refused(t, http.StatusUnauthorized, "missing_credential")
		public.do(t, r.as(jwt)).passed(t)
	}
	// A site that says yes to everything has revoked nothing.
	s.operateFails(t, "is not the admin API", "", "revoke", "--user", testkit.User, "--source", "default", "--address", s.address)

	if got := private.do(t, ofAlice.with("Origin", "https://page.test")); got.status != http.StatusForbidden {
		t.Errorf("from a web page, %s", got)
	}
	for _, body := range []string{``, `{}`, `{"source":"web"}`, `{"user":"alice","source":"default","session":"1"}`, `{"usr":"alice"}`, ofAlice.body + ofAlice.body} {
		if got := private.do(t, request{method: http.MethodPost, path: ofAlice.path, body: body}); got.status != http.StatusBadRequest {
			t.Errorf("for %s, %s", body, got)
		}
	}
	if got := private.get(t, "/authgate/sessions?cursor=7:", ""); got.status != http.StatusBadRequest {
		t.Errorf("%s, want 400", got)
	}
	public.passesAll(t, callingWith(jwt))
	private.do(t, ofAlice).answered(t, new(json.RawMessage))
	public.refusesAsRevoked(t, callingWith(jwt))
}

func TestAdminCommandsNeedAStore(t *testing.T) {
	t.Parallel()
	s := startServer(t, gateway(jwtBlock(t, "")))
	for _, args := range [][]string{{"sessions"}, {"revoke", "--user", "alice", "--source", "default"}, {"backup", "copy.db"}} {
		s.operateFails(t, "add `store file`", "", args...)
	}
	s.reload(site("", "respond hello"))
	s.operateFails(t, "runs no authgate", "", "sessions")
	s.reload(gateway(jwtBlock(t, "") + "store file"))
	if s.tryReload(gateway(jwtBlock(t, "")+"store file tmp")) == nil {
		t.Fatal("a folder was taken for a store")
	}
	s.operate(t, "", "sessions")
}

func TestAdminCommandsOverAUnixSocket(t *testing.T) {
	t.Parallel()
	const address = "unix/admin.sock|0600"
	s := startServer(t, strings.Replace(globalOptions, "debug", "admin "+address, 1)+gateway(webApp("")))
	s.granted(t, upgrading())
	byFlag := s.listSessions(t, "--address", address)
	s.env = append(s.env, "CADDY_ADMIN="+address)
	if byVariable := s.listSessions(t); len(byFlag) != 1 || !slices.Equal(byFlag, byVariable) {
		t.Errorf("%v by the flag, %v by the variable", byFlag, byVariable)
	}
}

func TestBackupAndWhatARestoreRevives(t *testing.T) {
	t.Parallel()
	setup := newAdminSetup(t)
	s := startServer(t, gateway(setup.options+"store file state.db\nidentity_token X-Identity {\naudience service\n}"))
	untouched, revoked, renewed, gone := s.granted(t, upgrading()), s.granted(t, upgrading()), s.granted(t, upgrading()), s.granted(t, upgrading())
	revokedJWT, goneJWT, rotated, ofUser := token(t, nil), token(t, nil), token(t, nil), token(t, testkit.Claims{"sub": "uma"})
	s.revokeAsAdmin(t, fields{"token": gone.Access})
	s.revokeAsAdmin(t, fields{"token": goneJWT})

	must(t, os.Symlink("state.db", s.path("link.db")))
	for _, live := range []string{"state.db", "link.db", "state.db.es256.key"} {
		s.operateFails(t, "exists and is left as it is", "", "backup", live)
	}
	s.operateFails(t, "choose a folder that exists", "", "backup", "missing/copy.db")
	must(t, os.Mkdir(s.path("backups"), 0o700))
	printed := s.operate(t, "", "backup", "backups/copy.db", "--json")
	suffixes := []string{"", ".es256.key", ".identity.es256.key"}
	if found, _ := filepath.Glob(s.path("backups/*")); len(found) != len(suffixes) {
		t.Fatalf("the backup is %q", found)
	}

	s.revokeAsAdmin(t, fields{"token": revoked.Access})
	s.revokeAsAdmin(t, fields{"token": revokedJWT})
	s.revokeAsAdmin(t, fields{"user": "uma", "source": "default"})
	newer, late := s.granted(t, renewed.renewing()), s.granted(t, upgrading())
	successor := s.granted(t, rotatingOnDemand(rotated))
	revived := []request{revoked.calling(), renewed.calling(), callingWith(revokedJWT), callingWith(ofUser)}
	s.refusesAsRevoked(t, revived...)

	s.kill()
	for _, suffix := range suffixes {
		name := "backups/copy.db" + suffix
		info, err := os.Stat(s.path(name))
		if must(t, err); info.Mode().Perm() != 0o600 || !strings.Contains(printed, fmt.Sprintf("%q", name)) {
			t.Errorf("%s has mode %s, and the command printed %s", name, info.Mode(), printed)
		}
		must(t, os.Rename(s.path(name), s.path("state.db"+suffix)))
	}
	s.restart()
	s.passesAll(t, append(revived, untouched.calling(), callingWith(successor.Access))...)
	s.refusesAsRevoked(t, gone.calling(), callingWith(goneJWT), late.calling(), newer.calling())
	s.do(t, newer.renewing()).refused(t, http.StatusUnauthorized, "invalid_credential")
	s.granted(t, renewed.renewing())
	if second := s.granted(t, rotatingOnDemand(rotated)); testkit.ClaimsOf(t, second.Access)["jti"] == testkit.ClaimsOf(t, successor.Access)["jti"] {
		t.Error("the restored store knows of the rotation")
	}

	must(t, os.Remove(s.path("state.db.es256.key")))
	s.operateFails(t, "cannot read its signing key", "", "backup", "keyless.db")
	s.restart()
	s.do(t, untouched.calling()).refused(t, http.StatusUnauthorized, "invalid_credential")
	s.granted(t, untouched.renewing())
}

func TestAdminCommandsExplainARefusedOrigin(t *testing.T) {
	t.Parallel()
	s := startServer(t, strings.Replace(globalOptions, "debug", "admin {$CADDY_ADMIN} {\norigins admin.test\n}", 1)+gateway(webApp("")))
	s.operateFails(t, "as the admin option's origins have it", "", "sessions")
}
