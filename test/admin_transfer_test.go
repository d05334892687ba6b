package test

import (
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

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
