package revocation_test

import (
	"path/filepath"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/revocation"
	"github.com/authgate/authgate/internal/store/filestore"
)

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func TestWhatARevocationCoversAndForHowLong(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	file, err := filestore.Open(filepath.Join(t.TempDir(), "state.db"), time.Now, nil)
	check(err)
	defer func() { _ = file.Close() }()
	loadedAt := func(now time.Time) *revocation.List {
		list := revocation.New(file, func() time.Time { return now })
		check(list.Load(t.Context(), revocation.Keys()))
		return list
	}
	user, chain := revocation.Subject{Source: "idp", User: "alice"}, revocation.Subject{Chain: "stolen"}
	writer := loadedAt(epoch)
	check(writer.Revoke(t.Context(), user, time.Time{}))
	check(writer.Revoke(t.Context(), chain, epoch.Add(time.Hour)))
	// A node whose clock is behind, and that asks for less, narrows nothing.
	behind := loadedAt(epoch.Add(-time.Minute))
	check(behind.Revoke(t.Context(), user, epoch))
	check(behind.Revoke(t.Context(), chain, epoch))

	at := epoch.Unix()
	for name, list := range map[string]*revocation.List{"writer": writer, "behind": behind, "reloaded": loadedAt(epoch.Add(time.Hour))} {
		for origin, want := range map[revocation.Origin]bool{
			{Source: "idp", User: "alice", Chain: "a", Started: at}:        true,
			{Source: "idp", User: "alice", Chain: "a"}:                     true,
			{Source: "idp", User: "alice", Chain: "a", Started: at + 1}:    false,
			{Source: "idp", User: "bob", Chain: "a", Started: at}:          false,
			{Source: "other", User: "alice", Chain: "a", Started: at}:      false,
			{Source: "idp", User: "bob", Chain: "stolen", Started: at + 1}: true,
		} {
			if _, got := list.CoversOrigin(origin); got != want {
				t.Errorf("%s: %+v is revoked: %t", name, origin, got)
			}
		}
	}
	later := loadedAt(epoch.AddDate(10, 0, 0))
	if _, revoked := later.Covers(chain, 0); revoked {
		t.Error("a lapsed entry is still held")
	}
	if _, revoked := later.Covers(user, 0); !revoked {
		t.Error("an entry without an end has lapsed")
	}
}
