package revocation_test

import (
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/issue/revocation"
	"github.com/authgate/authgate/internal/store/filestore"
)

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

const issuer = "https://login.example.com/"

// lists makes the lists of several nodes on one store.
type lists struct {
	t    *testing.T
	file *filestore.Store
}

func newLists(t *testing.T) lists {
	file, err := filestore.Open(filepath.Join(t.TempDir(), "state.db"), time.Now, nil)
	l := lists{t, file}
	l.check(err)
	t.Cleanup(func() { l.check(file.Close()) })
	return l
}

func (l lists) check(err error) {
	l.t.Helper()
	if err != nil {
		l.t.Fatal(err)
	}
}

func (l lists) at(now time.Time) *revocation.List {
	list := revocation.New(l.file, func() time.Time { return now })
	l.check(list.Load(l.t.Context(), revocation.Keys()))
	return list
}

func (l lists) revoke(list *revocation.List, target revocation.Target) {
	l.t.Helper()
	_, err := list.Revoke(l.t.Context(), target)
	l.check(err)
}

func (l lists) wantCovered(name string, list *revocation.List, cases map[identity.Origin]bool) {
	l.t.Helper()
	for origin, want := range cases {
		if _, got := list.Covers(origin, nil); got != want {
			l.t.Errorf("%s: %+v is revoked: %t", name, origin, got)
		}
	}
}

func TestWhatARevocationCoversAndForHowLong(t *testing.T) {
	l := newLists(t)
	user := revocation.Target{Source: "idp", User: "alice", Issuers: []string{issuer}}
	writer := l.at(epoch)
	l.revoke(writer, user)
	l.check(writer.RevokeChain(t.Context(), "stolen", epoch.Add(time.Hour)))
	// A node whose clock is behind, and that asks for less, narrows nothing.
	behind := l.at(epoch.Add(-time.Minute))
	l.revoke(behind, user)
	l.check(behind.RevokeChain(t.Context(), "stolen", epoch))

	at := epoch.Unix()
	for name, list := range map[string]*revocation.List{"writer": writer, "behind": behind, "reloaded": l.at(epoch.Add(time.Hour))} {
		l.wantCovered(name, list, map[identity.Origin]bool{
			{Source: "idp", User: "alice", Chain: "a", Started: at}:                      true,
			{Source: "idp", User: "alice", Chain: "a"}:                                   true,
			{Source: "idp", User: "alice", Chain: "a", Started: at + 1}:                  false,
			{Source: "idp", User: "bob", Chain: "a", Started: at}:                        false,
			{Source: "other", User: "alice", Chain: "a", Started: at}:                    false,
			{Source: "idp", User: "bob", Chain: "stolen", Started: at + 1}:               true,
			{Source: "renamed", Issuer: issuer, User: "alice", Chain: "a", Started: at}:  true,
			{Source: "idp", Issuer: "successor", User: "alice", Chain: "a", Started: at}: false,
		})
	}
	l.wantCovered("years later", l.at(epoch.AddDate(10, 0, 0)), map[identity.Origin]bool{
		{Chain: "stolen"}:                          false,
		{Source: "idp", User: "alice", Chain: "a"}: true,
	})
}

func TestBlockOfAnyIssuerKeepsItsUsersRevokedWhenItNamesOne(t *testing.T) {
	l := newLists(t)
	list := l.at(epoch)
	l.revoke(list, revocation.Target{Source: "idp", User: "alice", Issuers: []string{"*"}})
	l.wantCovered("narrowed", list, map[identity.Origin]bool{{Source: "idp", Issuer: issuer, User: "alice", Chain: "a"}: true})
}

func TestOrphansAreNamesWhoseRevocationsNoLongerApply(t *testing.T) {
	l := newLists(t)
	list := l.at(epoch)
	l.revoke(list, revocation.Target{Source: "follows", User: "alice", Issuers: []string{issuer}})
	// Version 0.1.0 stored a jwt's user as it stored an app's.
	for _, source := range []string{"gone", "here", "ended"} {
		l.revoke(list, revocation.Target{Source: source, User: "bob"})
	}
	l.revoke(l.at(epoch.Add(time.Second)), revocation.Target{Source: "ended"})
	l.revoke(list, revocation.Target{Source: "any", User: "carol", Issuers: []string{"*"}})
	for takesAny, want := range map[bool][]string{true: {"gone"}, false: {"any", "gone"}} {
		if got := l.at(epoch).Orphans(func(name string) bool { return name == "here" }, takesAny); !slices.Equal(got, want) {
			t.Errorf("the orphans are %q, want %q", got, want)
		}
	}
}

func TestClockThatRanWildShutsAUserOutBriefly(t *testing.T) {
	l := newLists(t)
	now := epoch.AddDate(1, 0, 0)
	list := revocation.New(l.file, func() time.Time { return now })
	list.Clear(new(revocation.Clearance), func() bool { return false })
	now = epoch
	l.revoke(list, revocation.Target{Source: "idp", User: "alice", Issuers: []string{issuer}})
	began := func(after time.Duration) identity.Origin {
		return identity.Origin{Source: "idp", Issuer: issuer, User: "alice", Chain: "a", Started: epoch.Add(after).Unix()}
	}
	l.wantCovered("wild", list, map[identity.Origin]bool{began(15 * time.Minute): true, began(16 * time.Minute): false})
}
