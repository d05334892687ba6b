package transfer_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/issue/transfer"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

// betweenStores runs a test on each pair of stores, which share a signing key.
func betweenStores(t *testing.T, test func(t *testing.T, from, to gatetest.Storage)) {
	for name, empty := range gatetest.Storages {
		t.Run(name, func(t *testing.T) {
			gatetest.OnEachStore(t, func(t *testing.T, to gatetest.Storage) {
				from := empty(t)
				from.Tokens = &config.Tokens{SigningKeyFiles: []string{gatetest.SigningKeyFile(t, "shared")}}
				to.Tokens = from.Tokens
				test(t, from, to)
			})
		})
	}
}

func TestEveryKindOfRecordMovesBetweenStores(t *testing.T) {
	betweenStores(t, func(t *testing.T, from, to gatetest.Storage) {
		g := gatetest.Start(t, gatetest.RotatingApps(from.Connecting(t)))
		spent, signedOut, bob := g.Upgrade(nil).Issued(), g.Upgrade(nil).Issued(), g.Vouch(gatetest.Fields{"user_id": "bob"}).Issued()
		live := g.Renew(spent, nil).Issued()
		child, revokedChild := g.Child(live, nil).Issued(), g.Child(live, nil).Issued()
		g.RevokeToken(revokedChild.Access).Want(gatetest.Answered)
		g.RevokeToken(signedOut.Refresh).Want(gatetest.Answered)
		leaked, due, carol := g.Token(nil), g.Token(nil), g.Token(testkit.Claims{"sub": "carol"})
		successor := g.Send("POST /auth/rotate", gatetest.Bearer(due)).Issued()
		for _, ask := range []gatetest.Fields{{"token": leaked}, {"source": "default", "user": "carol"}, {"source": "web", "user": "bob"}} {
			gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, ask, g)
		}
		human := g.Connect("session", nil).ConnectReply()
		g.AddSource(human.Session).Want(gatetest.Passed)
		export := g.Export()

		g.Advance(time.Minute)
		g = g.Restart(gatetest.RotatingApps(to.Connecting(t)))
		g.Use(live.Access).Check("before the import", gatetest.TokenRevoked)
		first, second := g.Import(export), g.Import(export)
		if first.Added == 0 || second != (transfer.Outcome{Skipped: first.Added + first.Skipped}) {
			t.Errorf("the imports gave %+v and %+v", first, second)
		}
		g.Use(live.Access).Want(gatetest.Passed)
		g.Use(child.Access).Want(gatetest.Passed)
		for _, token := range []string{spent.Access, signedOut.Access, bob.Access, revokedChild.Access} {
			g.Use(token).Want(gatetest.TokenRevoked)
		}
		g.Get(leaked).Want(gatetest.TokenRevoked)
		g.Get(carol).Want(gatetest.TokenRevoked)
		if again := g.Send("POST /auth/rotate", gatetest.Bearer(due)); again.Verdict() == gatetest.Answered && again.Issued().Access != successor.Access {
			t.Error("a token got a second successor")
		}
		g.Use(g.Connect("id", nil).ConnectReply().ID).WantForwarded("X-Authgate-User: " + human.HumanID)
		g.Renew(spent, nil).Want(gatetest.Reused)
		g.Use(live.Access).Check("theft is still noticed", gatetest.TokenRevoked)

		to.Advance(g, 31*24*time.Hour)
		if left := g.Export(); strings.Contains(left, `"session/`) || strings.Contains(left, `"child/`) || !strings.Contains(left, `"connect/`) {
			t.Errorf("a month later the store holds %s", left)
		}
	})
}

func TestImportUndoesNothing(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t, gatetest.IdleFor(time.Hour)))
		renewed, signedOut, bob := g.Upgrade(nil).Issued(), g.Upgrade(nil).Issued(), g.Vouch(gatetest.Fields{"user_id": "bob"}).Issued()
		shop, shortened := g.Upgrade(gatetest.Fields{"public_token": gatetest.ShopPublic}).Issued(), g.Upgrade(nil).Issued()
		old := g.Export()
		fresh := g.Renew(renewed, nil).Issued()
		g.RevokeToken(signedOut.Access).Want(gatetest.Answered)
		// What is left of it must outlast the exported copy, not only its own short time.
		g.RevokeToken(g.Renew(shortened, gatetest.Fields{"expires_in": 1}).Issued().Refresh).Want(gatetest.Answered)
		gatetest.AskAdmin(t, http.StatusOK, gatetest.Erasing, gatetest.Fields{"user": "bob", "source": "web"}, g)
		gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"app": "shop"}, g)

		if done := g.Import(old); done.Added != 0 {
			t.Errorf("the import gave %+v", done)
		}
		g.Use(fresh.Access).Want(gatetest.Passed)
		g.Send("GET /shop", gatetest.Bearer(shop.Access)).Want(gatetest.TokenRevoked)
		for _, ended := range []gatetest.Issued{renewed, signedOut, bob} {
			g.Use(ended.Access).Want(gatetest.TokenRevoked)
		}
		s.Advance(g, 90*time.Minute)
		g.Import(old)
		g.Renew(shortened, nil).Want(gatetest.Invalid)
	})
}

func TestLaterExportBringsItsRenewalsAndEnds(t *testing.T) {
	betweenStores(t, func(t *testing.T, from, to gatetest.Storage) {
		old := gatetest.Start(t, from.Apps(t))
		next := old.Beside(to.Apps(t))
		first, ended := old.Upgrade(nil).Issued(), old.Upgrade(nil).Issued()
		next.Import(old.Export())
		next.Use(first.Access).Want(gatetest.Passed)
		next.Use(ended.Access).Want(gatetest.Passed)
		second := old.Renew(first, nil).Issued()
		old.RevokeToken(ended.Refresh).Want(gatetest.Answered)
		next.Use(second.Access).Want(gatetest.TokenRevoked)

		next.Import(old.Export())
		next.Use(second.Access).Want(gatetest.Passed)
		next.Use(first.Access).Want(gatetest.TokenRevoked)
		next.Use(ended.Access).Want(gatetest.TokenRevoked)
	})
}

func TestImportKeepsAHumanIDThatTheStoreHasGiven(t *testing.T) {
	old := gatetest.Start(t, gatetest.FileStorage(t).Connecting(t))
	old.Connect("session", nil).ConnectReply()
	next := old.Beside(gatetest.FileStorage(t).Connecting(t))
	own := next.Connect("session", nil).ConnectReply()
	if done := next.Import(old.Export()); done.Conflicts != 1 || next.Connect("session", nil).ConnectReply().HumanID != own.HumanID {
		t.Errorf("the import gave %+v", done)
	}
}

func TestBadExportImportsNothing(t *testing.T) {
	old := gatetest.Start(t, gatetest.FileStorage(t).Apps(t))
	tokens := old.Vouch(gatetest.Fields{"user_id": "bob"}).Issued()
	export := old.Export()
	settings := gatetest.FileStorage(t).Apps(t)
	g := old.Beside(settings)
	lines := strings.SplitAfter(export, "\n")
	for want, text := range map[string]string{
		"no export":       "SQLite format 3",
		"upgrade":         strings.Replace(export, `"authgate_export":1`, `"authgate_export":2`, 1),
		"line is missing": lines[0] + lines[1],
		"is no record":    export[:len(lines[0])+20],
		"checksum":        strings.Replace(export, "bob", "eve", 1),
		"follows":         export + export,
	} {
		if w := g.TryImport("", text); w.Code != http.StatusBadRequest || !strings.Contains(w.Body.String(), want) {
			t.Errorf("got %d %s, want %q", w.Code, w.Body, want)
		}
	}
	settings.Tokens.Issuer = "another"
	g = g.Restart(settings)
	if w := g.TryImport("", export); w.Code != http.StatusConflict {
		t.Errorf("another issuer's export got %d", w.Code)
	}
	g.Renew(tokens, nil).Want(gatetest.Invalid)

	// An editor's line endings change nothing.
	if w := g.TryImport("?issuer=another", "\uFEFF"+strings.ReplaceAll(export, "\n", "\r\n")); w.Code != http.StatusOK {
		t.Errorf("got %d %s", w.Code, w.Body)
	}
	g.Renew(tokens, nil).Want(gatetest.Answered)
}

func TestImportLeavesOutTheOldListOfApps(t *testing.T) {
	var export strings.Builder
	w := transfer.NewWriter(&export, "authgate")
	if w.Add(store.Entry{Key: "apps", Record: store.Record{Value: []byte(`["web"]`)}}) != nil || w.Finish(nil) != nil {
		t.Fatal("the export cannot be written")
	}
	if done := gatetest.Start(t, gatetest.FileStorage(t).Apps(t)).Import(export.String()); done != (transfer.Outcome{Skipped: 1}) {
		t.Errorf("the import gave %+v", done)
	}
}
