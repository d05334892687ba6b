package admin_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestEraseLeavesOnlyADigest(t *testing.T) {
	const email, theirID = "erased@example.com", "customer-1729"
	for _, by := range []string{"human_id", "client_user_id"} {
		t.Run(by, func(t *testing.T) {
			gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
				g := gatetest.Start(t, s.Connecting(t))
				who := gatetest.Fields{"client_user_id": theirID, "client_user_email": email}
				human, other := g.Connect("session", who).ConnectReply(), g.Connect("session", nil).ConnectReply()
				g.AddSource(human.Session).Want(gatetest.Passed)
				returning := g.Connect("id", who).ConnectReply()
				anonymous := g.Upgrade(gatetest.Fields{"client_user_id": human.HumanID}).Issued()
				gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"user": human.HumanID, "source": "web"}, g)
				before := g.Export()

				id := map[string]string{"human_id": human.HumanID, "client_user_id": theirID}[by]
				gatetest.AskAdmin(t, http.StatusOK, gatetest.Erasing, gatetest.Fields{"user": id, "source": "web"}, g)
				for _, when := range []string{"erased", "after an import"} {
					stored := g.Export()
					if s.Redis == nil {
						stored += string(s.FileContent(t))
					}
					for _, text := range []string{email, theirID, human.HumanID} {
						if strings.Contains(stored, text) {
							t.Errorf("%s: the store holds %q", when, text)
						}
					}
					g.Use(human.Session).Check(when, gatetest.TokenRevoked)
					g.Use(returning.ID).Check(when, gatetest.TokenRevoked)
					g.Use(other.Session).Check(when, gatetest.Passed)
					g.Use(anonymous.Access).Check(when, gatetest.Passed)
					g.Import(before)
				}
				if g.Connect("session", who).ConnectReply().HumanID == human.HumanID {
					t.Error("the user came back with the old human_id")
				}
			})
		})
	}
}

func TestErasedUserOfAJWTStaysRevoked(t *testing.T) {
	s := gatetest.FileStorage(t)
	g := gatetest.Start(t, gatetest.RotatingApps(s.Apps(t)))
	const user = "carol@example.com"
	jwt := g.Token(testkit.Claims{"sub": user})
	exchanged, successor := g.Exchange(jwt, nil).Issued(), g.Send("POST /auth/rotate", gatetest.Bearer(jwt)).Issued()
	g.Logs.TakeAll()
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Erasing, gatetest.Fields{"user": user, "source": "default"}, g)
	for _, entry := range g.Logs.All() {
		if entry.ContextMap()["user"] == user {
			t.Error("the erasure is logged with the user's id")
		}
	}
	if strings.Contains(string(s.FileContent(t)), user) {
		t.Error("the store holds the user's id")
	}
	g = g.Restart(gatetest.RotatingApps(s.Apps(t)))
	g.Use(exchanged.Access).Want(gatetest.TokenRevoked)
	g.Get(successor.Access).Want(gatetest.TokenRevoked)
	g.ReloadWith(gatetest.NamingTheJWT("corp", s.Apps(t))).Get(jwt).Want(gatetest.TokenRevoked)
}

func TestUserOfARemovedBlockCanBeErased(t *testing.T) {
	s := gatetest.FileStorage(t)
	g := gatetest.Start(t, s.Apps(t))
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, gatetest.Fields{"user": "carol", "source": "default"}, g)
	g = g.ReloadWith(gatetest.NamingTheJWT("corp", s.Apps(t)))
	gatetest.AskAdmin(t, http.StatusOK, gatetest.Erasing, gatetest.Fields{"user": "carol", "source": "default"}, g)
	if all := g.Export(); strings.Contains(all, "carol") {
		t.Errorf("the store holds %s", all)
	}
}
