package authz_test

import (
	"fmt"
	"net/http"
	"time"

	"pgregory.net/rapid"

	"github.com/authgate/authgate/config"
)

// The operator's steps in the model. None but a revocation may end anything.

type modelJWT struct{ text, user, verdict string }

func drawUser(t *rapid.T) string { return fmt.Sprint("user", rapid.IntRange(0, 1).Draw(t, "user")) }

func (m *sessionModel) signIn(t *rapid.T) {
	m.now++ // a JWT from the second of a revocation is refused
	m.storage.advance(m.g, time.Second)
	user := drawUser(t)
	m.jwts = append(m.jwts, &modelJWT{m.g.token(claims{"sub": user, "exp": m.g.now().AddDate(1, 0, 0).Unix()}), user, passed})
}

func (m *sessionModel) endSessions(of func(*modelSession) bool) {
	for _, r := range m.refreshes {
		if of(r.session) {
			r.session.ended, r.session.byOperator = true, true
		}
	}
}

func (m *sessionModel) revokeApp() {
	askAdmin(m.g.t, http.StatusOK, revoking, fields{"app": "web"}, m.g)
	m.endSessions(func(*modelSession) bool { return true })
}

func (m *sessionModel) operatorRevokes(t *rapid.T) {
	user, command := drawUser(t), rapid.SampledFrom([]string{revoking, erasing}).Draw(t, "command")
	switch rapid.SampledFrom([]string{"jwt", "user", "app"}).Draw(t, "what") {
	case "app":
		m.revokeApp()
	case "user":
		askAdmin(m.g.t, http.StatusOK, command, fields{"user": user, "source": "web"}, m.g)
		m.endSessions(func(s *modelSession) bool { return s.user == user })
	case "jwt":
		askAdmin(m.g.t, http.StatusOK, command, fields{"user": user, "source": m.block}, m.g)
		for _, jwt := range m.jwts {
			if jwt.user == user {
				jwt.verdict = tokenRevoked
			}
		}
	}
}

func (m *sessionModel) otherStorage(t *rapid.T) storage {
	other := storages[rapid.SampledFrom([]string{"file", "redis"}).Draw(t, "store")](m.g.t)
	other.tokens = m.storage.tokens
	return other
}

// mistake reloads with a wrong config, lets every client try, and corrects it.
func (m *sessionModel) mistake(t *rapid.T) {
	wrong, suspends := m.settingsOn(m.g.t, m.storage), true
	kind := rapid.SampledFrom([]string{"dropped app", "misspelt app", "no state", "other store"}).Draw(t, "mistake")
	switch kind {
	case "dropped app":
		wrong = withoutWeb(wrong)
	case "misspelt app":
		wrong.Apps[0].Name, wrong.Routes = "wbe", []config.Route{route("/web", `"allow": ["wbe"]`)}
	case "no state":
		wrong, suspends = usual(m.g.t), m.storage.redis == nil
	case "other store":
		wrong, suspends = m.settingsOn(m.g.t, m.otherStorage(t)), m.storage.redis == nil
	}
	m.g = m.g.reloadWith(wrong)
	for _, a := range m.accesses {
		m.g.use(a.text).wantStatus(http.StatusUnauthorized)
	}
	for _, r := range m.refreshes {
		if o := m.g.renew(issued{Refresh: r.text}, nil); suspends && !r.session.ended && m.now < r.session.ends {
			o.want(unavailable)
		} else if o.verdict() == answered {
			t.Fatal("a renewal succeeded")
		}
	}
	m.g = m.g.reloadWith(m.settingsOn(m.g.t, m.storage))
}

func (m *sessionModel) renameBlock(t *rapid.T) {
	m.block = rapid.SampledFrom([]string{"default", "corp", "idp"}).Draw(t, "name")
	m.reopen(t)
}

func (m *sessionModel) export(*rapid.T) { m.exports = append(m.exports, m.g.export()) }

func (m *sessionModel) importOld(t *rapid.T) {
	if len(m.exports) == 0 {
		t.Skip("nothing has been exported")
	}
	m.g.imports(rapid.SampledFrom(m.exports).Draw(t, "export"))
}

// move goes to a new store, which may get an outdated export first.
func (m *sessionModel) move(t *rapid.T) {
	m.export(t)
	m.storage = m.otherStorage(t)
	m.reopen(t)
	if rapid.Bool().Draw(t, "old export first") {
		m.importOld(t)
	}
	m.g.imports(m.exports[len(m.exports)-1])
}
