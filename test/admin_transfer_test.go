package test

import (
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/testkit"
)

func TestExportAndImportInParts(t *testing.T) {
	t.Parallel()
	setup := newAdminSetup(t)
	s := newServer(t)
	s.write("signing.key", testkit.KeyFor(t, "ES256").PrivatePEM)
	on := func(store string) string {
		return gateway(setup.options + "tokens {\nsigning_key_file signing.key\n}\nstore " + store)
	}
	s.start(on("file old.db"))
	session, erased := s.granted(t, setup.vouchingFor("bob")), s.granted(t, setup.vouchingFor("carol"))
	for range store.PageSize / 100 {
		s.overHTTP2(t).together(t, 100, upgrading())
	}
	if got := s.operate(t, "", "export", "--json", "all.jsonl"); !strings.Contains(got, `"records":1002`) {
		t.Fatalf("export printed %s", got)
	}
	export, err := os.ReadFile(s.path("all.jsonl"))
	must(t, err)
	if info, err := os.Stat(s.path("all.jsonl")); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the export is %v, %v", info, err)
	}

	s.reload(on("redis " + testkit.StartRedis(t, testkit.RedisOptions{}).URL()))
	s.do(t, session.renewing()).refused(t, http.StatusServiceUnavailable, "unavailable")
	s.write("cut.jsonl", string(export[:len(export)-200]))
	s.operateFails(t, "nothing was imported", "", "import", "cut.jsonl")
	if listed := s.listSessions(t); len(listed) != 0 {
		t.Fatalf("%d sessions came of an export that was cut short", len(listed))
	}
	if got := s.operate(t, "", "import", "all.jsonl"); !strings.Contains(got, "Added 1002 records") {
		t.Fatalf("import printed %s", got)
	}
	if got := s.operate(t, "", "erase", "--user", "carol", "--source", "web"); !strings.Contains(got, "1 of sessions") {
		t.Errorf("erase printed %s", got)
	}
	if got := s.operate(t, "", "import", "--json", "all.jsonl"); !containsAll(got, `"added":0`, `"skipped":1002`) {
		t.Errorf("the second import printed %s", got)
	}
	s.passesAll(t, session.calling())
	s.refusesAsRevoked(t, erased.calling())
}
