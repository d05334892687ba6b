package test

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/authgate/authgate/test/harness"
)

func bytesOf(s *harness.Server, name string) []byte {
	s.T.Helper()
	content, err := os.ReadFile(s.Path(name))
	harness.Must(s.T, err)
	return content
}

// zeroRecord zeroes each page that holds a session's record, or an old copy of it.
func zeroRecord(s *harness.Server, name, id string) {
	s.T.Helper()
	content, size := bytesOf(s, name), os.Getpagesize()
	file, err := os.OpenFile(s.Path(name), os.O_WRONLY, 0)
	harness.Must(s.T, err)
	for at := 0; at < len(content); at += size {
		if bytes.Contains(content[at:at+size], fmt.Appendf(nil, "%q", id)) {
			_, err = file.WriteAt(make([]byte, size), int64(at))
			harness.Must(s.T, err)
		}
	}
	harness.Must(s.T, file.Close())
}

func TestAZeroedPageIsReportedAndTheRestIsSaved(t *testing.T) {
	t.Parallel()
	const total = 200
	caddyfile := harness.Gateway(harness.WebApp("rate_limit off") + "store file state.db")
	s := harness.StartServer(t, caddyfile)
	for range total / 50 {
		s.Together(t, 50, harness.Upgrading())
	}
	s.Operate(t, "", "backup", "good.db")
	good, all := bytesOf(s, "good.db"), s.ListSessions(t)
	lost := all[total/2].ID
	s.Stop()
	zeroRecord(s, "state.db", lost)
	s.Restart()

	// Caddy's own files, below home, come and go.
	files := func() []string {
		return slices.DeleteFunc(s.Files(), func(name string) bool { return strings.HasPrefix(name, "home/") })
	}
	before := files()
	s.OperateFails(t, "is damaged: save what can still be read with `caddy authgate export`", "", "backup", "bad.db")
	s.OperateFails(t, "exists and is left as it is", "", "backup", "good.db")
	if after := files(); !slices.Equal(before, after) || !bytes.Equal(good, bytesOf(s, "good.db")) {
		t.Errorf("the failed backups changed something: %q became %q", before, after)
	}

	listed, skipped, _ := s.TryOperate("", "sessions", "--json")
	rest := strings.Count(listed, "\n")
	if rest < total/2 || rest >= total || strings.Contains(listed, lost) || strings.Count(skipped, "Skipped: page ") != 1 {
		t.Errorf("%d of %d sessions were listed, with %q", rest, total, skipped)
	}
	s.OperateFails(t, "is damaged", "", "revoke", "--session", lost)

	if _, skipped, err := s.TryOperate("", "export", "rest.jsonl"); err == nil || !strings.Contains(skipped, "Skipped: page ") {
		t.Errorf("the export gave %v and %q", err, skipped)
	}
	s.Reload(strings.Replace(caddyfile, "state.db", "new.db", 1))
	s.Operate(t, "", "import", "rest.jsonl")
	if saved := s.ListSessions(t); len(saved) != rest {
		t.Errorf("%d sessions were saved, want %d", len(saved), rest)
	}
	s.Operate(t, "", "backup", "mended.db")
}

func TestAnEmptiedStoreHangsNothing(t *testing.T) {
	t.Parallel()
	caddyfile := harness.Gateway(harness.WebApp("rate_limit off") + "store file state.db")
	s := harness.StartServer(t, caddyfile)
	g := s.Granted(t, harness.Upgrading())
	harness.Must(t, os.Truncate(s.Path("state.db"), 0))
	refusesAll := func() {
		t.Helper()
		for _, r := range []harness.Request{g.Renewing(), harness.Upgrading(), g.Calling()} {
			for _, got := range s.Together(t, 5, r) {
				if got.Status != http.StatusServiceUnavailable {
					t.Errorf("%s, want 503", got)
				}
			}
		}
	}
	refusesAll()
	s.OperateFails(t, "restore a backup", "", "backup", "copy.db")
	s.Reload(caddyfile)
	refusesAll()
	s.Stop()
}

func TestADeletedStoreTakesNoChangeAndCanBeSaved(t *testing.T) {
	t.Parallel()
	s := harness.StartServer(t, harness.Gateway(harness.WebApp("")+"store file state.db"))
	g := s.Granted(t, harness.Upgrading())
	harness.Must(t, os.Remove(s.Path("state.db")))
	s.OperateFails(t, "was deleted, moved or replaced", g.Access, "revoke", "--stdin")
	s.Operate(t, "", "export", "state.jsonl")
	s.Operate(t, "", "backup", "copy.db")
	s.Stop()
	harness.Must(t, os.Rename(s.Path("copy.db"), s.Path("state.db")))
	s.Restart()
	s.Granted(t, g.Renewing())
}

func TestEraseLeavesTheEmailNowhereInTheFile(t *testing.T) {
	t.Parallel()
	secret, hash := harness.NewAPIKey(t)
	s := harness.StartServer(t, harness.Gateway("app web {\nsecret "+hash+"\nconnect\n}\nstore file state.db"))
	s.Logs.Forbid(secret)
	var user harness.ConnectGrant
	for _, name := range []string{"kept", "erased"} {
		for range 5 {
			s.Do(t, harness.Post("/auth/connect/token", harness.Fields{
				"client_id": "web", "client_secret": secret, "type": "session", "client_user_id": name, "client_user_email": name + "@example.com",
			})).Answered(t, &user)
		}
	}
	if !bytes.Contains(bytesOf(s, "state.db"), []byte("erased@example.com")) {
		t.Fatal("the store never had the address")
	}
	s.Operate(t, "", "erase", "--user", user.HumanID, "--source", "web")
	s.Operate(t, "", "backup", "later.db")
	for _, name := range []string{"state.db", "later.db"} {
		content := bytesOf(s, name)
		if erased, kept := bytes.Count(content, []byte("erased@")), bytes.Count(content, []byte("kept@example.com")); erased > 0 || kept == 0 {
			t.Errorf("%s has the erased address %d times, and the other %d times", name, erased, kept)
		}
	}
}
