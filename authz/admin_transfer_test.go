package authz_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/issue/transfer"
)

func (g *gate) export() string {
	g.t.Helper()
	return askAdmin(g.t, http.StatusOK, "GET /authgate/export", nil, g)
}

func (g *gate) tryImport(query, export string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	authz.Admin(g.Gateway).ServeHTTP(w, httptest.NewRequest(http.MethodPost, "/authgate/import"+query, strings.NewReader(export)))
	return w
}

func (g *gate) imports(export string) (done transfer.Outcome) {
	g.t.Helper()
	if w := g.tryImport("", export); w.Code != http.StatusOK || json.Unmarshal(w.Body.Bytes(), &done) != nil {
		g.t.Fatalf("the import gave %d %s", w.Code, w.Body)
	}
	return done
}

// betweenStores runs a test on each pair of stores, which share a signing key.
func betweenStores(t *testing.T, test func(t *testing.T, from, to storage)) {
	for name, empty := range storages {
		t.Run(name, func(t *testing.T) {
			onEachStore(t, func(t *testing.T, to storage) {
				from := empty(t)
				from.tokens = &config.Tokens{SigningKeyFiles: []string{signingKeyFile(t, "shared")}}
				to.tokens = from.tokens
				test(t, from, to)
			})
		})
	}
}

func TestEveryKindOfRecordMovesBetweenStores(t *testing.T) {
	betweenStores(t, func(t *testing.T, from, to storage) {
		g := start(t, rotatingApps(from.connecting(t)))
		spent, signedOut, bob := g.upgrade(nil).issued(), g.upgrade(nil).issued(), g.vouch(fields{"user_id": "bob"}).issued()
		live := g.renew(spent, nil).issued()
		child, revokedChild := g.child(live, nil).issued(), g.child(live, nil).issued()
		g.revokeToken(revokedChild.Access).want(answered)
		g.revokeToken(signedOut.Refresh).want(answered)
		leaked, due, carol := g.token(nil), g.token(nil), g.token(claims{"sub": "carol"})
		successor := g.send("POST /auth/rotate", bearer(due)).issued()
		for _, ask := range []fields{{"token": leaked}, {"source": "default", "user": "carol"}, {"source": "web", "user": "bob"}} {
			askAdmin(t, http.StatusOK, revoking, ask, g)
		}
		human := g.connect("session", nil).connectReply()
		g.addSource(human.Session).want(passed)
		export := g.export()

		g.advance(time.Minute)
		g = g.restart(rotatingApps(to.connecting(t)))
		g.use(live.Access).check("before the import", tokenRevoked)
		first, second := g.imports(export), g.imports(export)
		if first.Added == 0 || second != (transfer.Outcome{Skipped: first.Added + first.Skipped}) {
			t.Errorf("the imports gave %+v and %+v", first, second)
		}
		g.use(live.Access).want(passed)
		g.use(child.Access).want(passed)
		for _, token := range []string{spent.Access, signedOut.Access, bob.Access, revokedChild.Access} {
			g.use(token).want(tokenRevoked)
		}
		g.get(leaked).want(tokenRevoked)
		g.get(carol).want(tokenRevoked)
		if again := g.send("POST /auth/rotate", bearer(due)); again.verdict() == answered && again.issued().Access != successor.Access {
			t.Error("a token got a second successor")
		}
		g.use(g.connect("id", nil).connectReply().ID).wantForwarded("X-Authgate-User: " + human.HumanID)
		g.renew(spent, nil).want(reused)
		g.use(live.Access).check("theft is still noticed", tokenRevoked)

		to.advance(g, 31*24*time.Hour)
		if left := g.export(); strings.Contains(left, `"session/`) || strings.Contains(left, `"child/`) || !strings.Contains(left, `"connect/`) {
			t.Errorf("a month later the store holds %s", left)
		}
	})
}

func TestImportUndoesNothing(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t, idleFor(time.Hour)))
		renewed, signedOut, bob := g.upgrade(nil).issued(), g.upgrade(nil).issued(), g.vouch(fields{"user_id": "bob"}).issued()
		shop, shortened := g.upgrade(fields{"public_token": shopPublic}).issued(), g.upgrade(nil).issued()
		old := g.export()
		fresh := g.renew(renewed, nil).issued()
		g.revokeToken(signedOut.Access).want(answered)
		// What is left of it must outlast the exported copy, not only its own short time.
		g.revokeToken(g.renew(shortened, fields{"expires_in": 1}).issued().Refresh).want(answered)
		askAdmin(t, http.StatusOK, erasing, fields{"user": "bob", "source": "web"}, g)
		askAdmin(t, http.StatusOK, revoking, fields{"app": "shop"}, g)

		if done := g.imports(old); done.Added != 0 {
			t.Errorf("the import gave %+v", done)
		}
		g.use(fresh.Access).want(passed)
		g.send("GET /shop", bearer(shop.Access)).want(tokenRevoked)
		for _, ended := range []issued{renewed, signedOut, bob} {
			g.use(ended.Access).want(tokenRevoked)
		}
		s.advance(g, 90*time.Minute)
		g.imports(old)
		g.renew(shortened, nil).want(invalid)
	})
}

func TestLaterExportBringsItsRenewalsAndEnds(t *testing.T) {
	betweenStores(t, func(t *testing.T, from, to storage) {
		old := start(t, from.apps(t))
		next := old.beside(to.apps(t))
		first, ended := old.upgrade(nil).issued(), old.upgrade(nil).issued()
		next.imports(old.export())
		next.use(first.Access).want(passed)
		next.use(ended.Access).want(passed)
		second := old.renew(first, nil).issued()
		old.revokeToken(ended.Refresh).want(answered)
		next.use(second.Access).want(tokenRevoked)

		next.imports(old.export())
		next.use(second.Access).want(passed)
		next.use(first.Access).want(tokenRevoked)
		next.use(ended.Access).want(tokenRevoked)
	})
}

func TestImportKeepsAHumanIDThatTheStoreHasGiven(t *testing.T) {
	old := start(t, fileStorage(t).connecting(t))
	old.connect("session", nil).connectReply()
	next := old.beside(fileStorage(t).connecting(t))
	own := next.connect("session", nil).connectReply()
	if done := next.imports(old.export()); done.Conflicts != 1 || next.connect("session", nil).connectReply().HumanID != own.HumanID {
		t.Errorf("the import gave %+v", done)
	}
}

func TestBadExportImportsNothing(t *testing.T) {
	old := start(t, fileStorage(t).apps(t))
	tokens := old.vouch(fields{"user_id": "bob"}).issued()
	export := old.export()
	settings := fileStorage(t).apps(t)
	g := old.beside(settings)
	lines := strings.SplitAfter(export, "\n")
	for want, text := range map[string]string{
		"no export":       "SQLite format 3",
		"upgrade":         strings.Replace(export, `"authgate_export":1`, `"authgate_export":2`, 1),
		"line is missing": lines[0] + lines[1],
		"is no record":    export[:len(lines[0])+20],
		"checksum":        strings.Replace(export, "bob", "eve", 1),
		"follows":         export + export,
	} {
		if w := g.tryImport("", text); w.Code != http.StatusBadRequest || !strings.Contains(w.Body.String(), want) {
			t.Errorf("got %d %s, want %q", w.Code, w.Body, want)
		}
	}
	settings.Tokens.Issuer = "another"
	g = g.restart(settings)
	if w := g.tryImport("", export); w.Code != http.StatusConflict {
		t.Errorf("another issuer's export got %d", w.Code)
	}
	g.renew(tokens, nil).want(invalid)

	// An editor's line endings change nothing.
	if w := g.tryImport("?issuer=another", "\uFEFF"+strings.ReplaceAll(export, "\n", "\r\n")); w.Code != http.StatusOK {
		t.Errorf("got %d %s", w.Code, w.Body)
	}
	g.renew(tokens, nil).want(answered)
}
