package sessions_test

import (
	"fmt"
	"net/http"
	"time"

	"pgregory.net/rapid"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

// The operator's steps in the model. None but a revocation may end anything.

type modelJWT struct{ text, user, verdict string }

func drawUser(t *rapid.T) string { return fmt.Sprint("user", rapid.IntRange(0, 1).Draw(t, "user")) }

func (m *sessionModel) signIn(t *rapid.T) {
	m.now++ // a JWT from the second of a revocation is refused
	m.storage.Advance(m.g, time.Second)
	user := drawUser(t)
	m.jwts = append(m.jwts, &modelJWT{m.g.Token(testkit.Claims{"sub": user, "exp": m.g.Now().AddDate(1, 0, 0).Unix()}), user, gatetest.Passed})
}

func (m *sessionModel) endSessions(of func(*modelSession) bool) {
	for _, r := range m.refreshes {
		if of(r.session) {
			r.session.ended, r.session.byOperator = true, true
		}
	}
}

func (m *sessionModel) revokeApp() {
	gatetest.AskAdmin(m.g.T, http.StatusOK, gatetest.Revoking, gatetest.Fields{"app": "web"}, m.g)
	m.endSessions(func(*modelSession) bool { return true })
}

func (m *sessionModel) operatorRevokes(t *rapid.T) {
	user, command := drawUser(t), rapid.SampledFrom([]string{gatetest.Revoking, gatetest.Erasing}).Draw(t, "command")
	switch rapid.SampledFrom([]string{"jwt", "user", "app"}).Draw(t, "what") {
	case "app":
		m.revokeApp()
	case "user":
		gatetest.AskAdmin(m.g.T, http.StatusOK, command, gatetest.Fields{"user": user, "source": "web"}, m.g)
		m.endSessions(func(s *modelSession) bool { return s.user == user })
	case "jwt":
		gatetest.AskAdmin(m.g.T, http.StatusOK, command, gatetest.Fields{"user": user, "source": m.block}, m.g)
		for _, jwt := range m.jwts {
			if jwt.user == user {
				jwt.verdict = gatetest.TokenRevoked
			}
		}
	}
}

func (m *sessionModel) otherStorage(t *rapid.T) gatetest.Storage {
	other := gatetest.Storages[rapid.SampledFrom([]string{"file", "redis"}).Draw(t, "store")](m.g.T)
	other.Tokens = m.storage.Tokens
	return other
}

// mistake reloads with a wrong config, lets every client try, and corrects it.
func (m *sessionModel) mistake(t *rapid.T) {
	wrong, suspends := m.settingsOn(m.g.T, m.storage), true
	kind := rapid.SampledFrom([]string{"dropped app", "misspelt app", "no state", "other store"}).Draw(t, "mistake")
	switch kind {
	case "dropped app":
		wrong = gatetest.WithoutWeb(wrong)
	case "misspelt app":
		wrong.Apps[0].Name, wrong.Routes = "wbe", []config.Route{gatetest.Route("/web", `"allow": ["wbe"]`)}
	case "no state":
		wrong, suspends = gatetest.Usual(m.g.T), m.storage.Redis == nil
	case "other store":
		wrong, suspends = m.settingsOn(m.g.T, m.otherStorage(t)), m.storage.Redis == nil
	}
	m.g = m.g.ReloadWith(wrong)
	for _, a := range m.accesses {
		m.g.Use(a.text).WantStatus(http.StatusUnauthorized)
	}
	for _, r := range m.refreshes {
		if o := m.g.Renew(gatetest.Issued{Refresh: r.text}, nil); suspends && !r.session.ended && m.now < r.session.ends {
			o.Want(gatetest.Unavailable)
		} else if o.Verdict() == gatetest.Answered {
			t.Fatal("a renewal succeeded")
		}
	}
	m.g = m.g.ReloadWith(m.settingsOn(m.g.T, m.storage))
}

func (m *sessionModel) renameBlock(t *rapid.T) {
	m.block = rapid.SampledFrom([]string{"default", "corp", "idp"}).Draw(t, "name")
	m.reopen(t)
}

func (m *sessionModel) export(*rapid.T) { m.exports = append(m.exports, m.g.Export()) }

func (m *sessionModel) importOld(t *rapid.T) {
	if len(m.exports) == 0 {
		t.Skip("nothing has been exported")
	}
	m.g.Import(rapid.SampledFrom(m.exports).Draw(t, "export"))
}

// move goes to a new store, which may get an outdated export first.
func (m *sessionModel) move(t *rapid.T) {
	m.export(t)
	m.storage = m.otherStorage(t)
	m.reopen(t)
	if rapid.Bool().Draw(t, "old export first") {
		m.importOld(t)
	}
	m.g.Import(m.exports[len(m.exports)-1])
}
