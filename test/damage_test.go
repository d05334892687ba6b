package test

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
)

func (s *server) bytesOf(name string) []byte {
	s.t.Helper()
	content, err := os.ReadFile(s.path(name))
	must(s.t, err)
	return content
}

// zeroRecord zeroes each page that holds a session's record, or an old copy of it.
func (s *server) zeroRecord(name, id string) {
	s.t.Helper()
	content, size := s.bytesOf(name), os.Getpagesize()
	file, err := os.OpenFile(s.path(name), os.O_WRONLY, 0)
	must(s.t, err)
	for at := 0; at < len(content); at += size {
		if bytes.Contains(content[at:at+size], fmt.Appendf(nil, "%q", id)) {
			_, err = file.WriteAt(make([]byte, size), int64(at))
			must(s.t, err)
		}
	}
	must(s.t, file.Close())
}

func TestAZeroedPageIsReportedAndTheRestIsSaved(t *testing.T) {
	t.Parallel()
	const total = 200
	caddyfile := gateway(webApp("rate_limit off") + "store file state.db")
	s := startServer(t, caddyfile)
	for range total / 50 {
		s.together(t, 50, upgrading())
	}
	s.operate(t, "", "backup", "good.db")
	good, all := s.bytesOf("good.db"), s.listSessions(t)
	lost := all[total/2].ID
	s.stop()
	s.zeroRecord("state.db", lost)
	s.restart()

	// Caddy's own files, below home, come and go.
	files := func() []string {
		return slices.DeleteFunc(s.files(), func(name string) bool { return strings.HasPrefix(name, "home/") })
	}
	before := files()
	s.operateFails(t, "is damaged: save what can still be read with `caddy authgate export`", "", "backup", "bad.db")
	s.operateFails(t, "exists and is left as it is", "", "backup", "good.db")
	if after := files(); !slices.Equal(before, after) || !bytes.Equal(good, s.bytesOf("good.db")) {
		t.Errorf("the failed backups changed something: %q became %q", before, after)
	}

	listed, skipped, _ := s.tryOperate("", "sessions", "--json")
	rest := strings.Count(listed, "\n")
	if rest < total/2 || rest >= total || strings.Contains(listed, lost) || strings.Count(skipped, "Skipped: page ") != 1 {
		t.Errorf("%d of %d sessions were listed, with %q", rest, total, skipped)
	}
	s.operateFails(t, "is damaged", "", "revoke", "--session", lost)

	if _, skipped, err := s.tryOperate("", "export", "rest.jsonl"); err == nil || !strings.Contains(skipped, "Skipped: page ") {
		t.Errorf("the export gave %v and %q", err, skipped)
	}
	s.reload(strings.Replace(caddyfile, "state.db", "new.db", 1))
	s.operate(t, "", "import", "rest.jsonl")
	if saved := s.listSessions(t); len(saved) != rest {
		t.Errorf("%d sessions were saved, want %d", len(saved), rest)
	}
	s.operate(t, "", "backup", "mended.db")
}

func TestAnEmptiedStoreHangsNothing(t *testing.T) {
	t.Parallel()
	caddyfile := gateway(webApp("rate_limit off") + "store file state.db")
	s := startServer(t, caddyfile)
	g := s.granted(t, upgrading())
	must(t, os.Truncate(s.path("state.db"), 0))
	refusesAll := func() {
		t.Helper()
		for _, r := range []request{g.renewing(), upgrading(), g.calling()} {
			for _, got := range s.together(t, 5, r) {
				if got.status != http.StatusServiceUnavailable {
					t.Errorf("%s, want 503", got)
				}
			}
		}
	}
	refusesAll()
	s.operateFails(t, "restore a backup", "", "backup", "copy.db")
	s.reload(caddyfile)
	refusesAll()
	s.stop()
}

func TestADeletedStoreTakesNoChangeAndCanBeSaved(t *testing.T) {
	t.Parallel()
	s := startServer(t, gateway(webApp("")+"store file state.db"))
	g := s.granted(t, upgrading())
	must(t, os.Remove(s.path("state.db")))
	s.operateFails(t, "was deleted, moved or replaced", g.Access, "revoke", "--stdin")
	s.operate(t, "", "export", "state.jsonl")
	s.operate(t, "", "backup", "copy.db")
	s.stop()
	must(t, os.Rename(s.path("copy.db"), s.path("state.db")))
	s.restart()
	s.granted(t, g.renewing())
}

func TestEraseLeavesTheEmailNowhereInTheFile(t *testing.T) {
	t.Parallel()
	secret, hash := newAPIKey(t)
	s := startServer(t, gateway("app web {\nsecret "+hash+"\nconnect\n}\nstore file state.db"))
	s.logs.forbid(secret)
	var user connectGrant
	for _, name := range []string{"kept", "erased"} {
		for range 5 {
			s.do(t, post("/auth/connect/token", fields{
				"client_id": "web", "client_secret": secret, "type": "session", "client_user_id": name, "client_user_email": name + "@example.com",
			})).answered(t, &user)
		}
	}
	if !bytes.Contains(s.bytesOf("state.db"), []byte("erased@example.com")) {
		t.Fatal("the store never had the address")
	}
	s.operate(t, "", "erase", "--user", user.HumanID, "--source", "web")
	s.operate(t, "", "backup", "later.db")
	for _, name := range []string{"state.db", "later.db"} {
		content := s.bytesOf(name)
		if erased, kept := bytes.Count(content, []byte("erased@")), bytes.Count(content, []byte("kept@example.com")); erased > 0 || kept == 0 {
			t.Errorf("%s has the erased address %d times, and the other %d times", name, erased, kept)
		}
	}
}
