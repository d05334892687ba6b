package sessions_test

import (
	"flag"
	"net/http"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

// The model counts in seconds since the epoch.
const (
	modelLifetime   = 3600
	modelMaxSession = 3 * 3600
	modelChild      = 1800
	modelRace       = 10
)

type modelSession struct {
	user  string
	ends  int64
	ended bool
	// byOperator is set if that ended it, which leaves the code of a refusal open.
	byOperator bool
	access     *modelAccess
	refresh    *modelRefresh
}

type modelAccess struct {
	text           string
	session        *modelSession
	expires        int64
	child, revoked bool
}

type modelRefresh struct {
	text    string
	session *modelSession
	spentAt int64
}

// sessionModel says which tokens are valid, and drives a gateway alongside.
type sessionModel struct {
	g         *gatetest.Gate
	storage   gatetest.Storage
	now       int64
	accesses  []*modelAccess
	refreshes []*modelRefresh
	jwts      []*modelJWT
	// block is the jwt block's name.
	block   string
	exports []string
}

func (m *sessionModel) settingsOn(t testing.TB, s gatetest.Storage) config.Gateway {
	return gatetest.NamingTheJWT(m.block, s.Apps(t, func(app *config.App) {
		app.Lifetime, app.MaxSession = config.Duration(modelLifetime*time.Second), config.Duration(modelMaxSession*time.Second)
	}))
}

func (m *sessionModel) verdictOn(a *modelAccess) string {
	switch {
	case m.now >= a.expires:
		return gatetest.Expired
	case a.session.ended, a.revoked, !a.child && a.session.access != a:
		return gatetest.TokenRevoked
	}
	return gatetest.Passed
}

// present is a use of a refresh token, which may end its session.
func (m *sessionModel) present(r *modelRefresh) string {
	switch s := r.session; {
	case s.ended || m.now >= s.ends:
		return gatetest.Invalid
	case s.refresh != r:
		s.ended = m.now-r.spentAt > modelRace
		return gatetest.Reused
	}
	return gatetest.Answered
}

func (m *sessionModel) accept(o gatetest.Outcome, s *modelSession, seconds int64, child bool) {
	seconds = min(seconds, modelLifetime, s.ends-m.now)
	tokens := o.Lasting(time.Duration(seconds) * time.Second)
	a := &modelAccess{text: tokens.Access, session: s, expires: m.now + seconds, child: child}
	if m.accesses = append(m.accesses, a); !child {
		s.access, s.refresh = a, &modelRefresh{text: tokens.Refresh, session: s}
		m.refreshes = append(m.refreshes, s.refresh)
	}
}

var modelSeconds = rapid.SampledFrom([]int64{1, modelRace, modelRace + 1, modelChild, modelLifetime, 2 * modelLifetime})

// recent draws one of the items, most often a late one, which is likely alive.
func recent[T any](t *rapid.T, items []T, label string) T {
	return items[len(items)-1-rapid.IntRange(0, len(items)-1).Draw(t, label)]
}

func (m *sessionModel) grant(t *rapid.T) {
	s := &modelSession{user: drawUser(t), ends: m.now + modelMaxSession}
	seconds := modelSeconds.Draw(t, "expires_in")
	m.accept(m.g.Vouch(gatetest.Fields{"user_id": s.user, "expires_in": seconds}), s, seconds, false)
}

func (m *sessionModel) renew(t *rapid.T) {
	r, seconds := recent(t, m.refreshes, "refresh"), modelSeconds.Draw(t, "expires_in")
	if r.session.byOperator {
		m.g.Renew(gatetest.Issued{Refresh: r.text}, nil).WantStatus(http.StatusUnauthorized)
		return
	}
	want := m.present(r)
	if o := m.g.Renew(gatetest.Issued{Refresh: r.text}, gatetest.Fields{"expires_in": seconds}).Want(want); want == gatetest.Answered {
		r.spentAt = m.now
		m.accept(o, r.session, seconds, false)
	}
}

func (m *sessionModel) child(t *rapid.T) {
	parent, seconds := recent(t, m.accesses, "parent"), modelSeconds.Draw(t, "expires_in")
	r := parent.session.refresh
	if rapid.Bool().Draw(t, "any refresh token") {
		r = recent(t, m.refreshes, "refresh")
	}
	want := m.verdictOn(parent)
	switch {
	case want != gatetest.Passed:
	case parent.child:
		want = gatetest.Forbidden
	case r.session != parent.session:
		want = gatetest.Invalid
	default:
		want = m.present(r)
	}
	if o := m.g.Child(gatetest.Issued{Access: parent.text, Refresh: r.text}, gatetest.Fields{"expires_in": seconds}).Want(want); want == gatetest.Answered {
		m.accept(o, r.session, min(seconds, modelChild, parent.expires-m.now), true)
	}
}

func (m *sessionModel) revoke(t *rapid.T) {
	if rapid.Bool().Draw(t, "by refresh token") {
		r := recent(t, m.refreshes, "refresh")
		r.session.ended = r.session.ended || r.session.refresh == r
		m.g.RevokeToken(r.text).Want(gatetest.Answered)
		return
	}
	a := recent(t, m.accesses, "access")
	a.revoked, a.session.ended = true, a.session.ended || a.session.access == a
	m.g.RevokeToken(a.text).Want(gatetest.Answered)
}

func (m *sessionModel) wait(t *rapid.T) {
	seconds := modelSeconds.Draw(t, "seconds")
	m.now += seconds
	m.storage.Advance(m.g, time.Duration(seconds)*time.Second)
}

func (m *sessionModel) reopen(t *rapid.T) {
	if rapid.Bool().Draw(t, "reload") {
		m.g = m.g.ReloadWith(m.settingsOn(m.g.T, m.storage))
	} else {
		m.g = m.g.Restart(m.settingsOn(m.g.T, m.storage))
	}
}

func (m *sessionModel) check(*rapid.T) {
	for _, a := range m.accesses {
		if o := m.g.Use(a.text).Want(m.verdictOn(a)); o.Forwarded != nil {
			o.WantForwarded("X-Authgate-User: " + a.session.user)
		}
	}
	for _, jwt := range m.jwts {
		m.g.Get(jwt.text).Want(jwt.verdict)
	}
}

// rapidTB sends a gate's failures and cleanups to one run of a property.
type rapidTB struct {
	testing.TB
	run *rapid.T
}

func (r rapidTB) Cleanup(clean func())              { r.run.Cleanup(clean) }
func (r rapidTB) Error(args ...any)                 { r.run.Error(args...) }
func (r rapidTB) Errorf(format string, args ...any) { r.run.Errorf(format, args...) }
func (r rapidTB) Fatal(args ...any)                 { r.run.Fatal(args...) }
func (r rapidTB) Fatalf(format string, args ...any) { r.run.Fatalf(format, args...) }

// TestSessionsFollowTheModel explores more with -rapid.seed=0 -rapid.checks=1000.
func TestSessionsFollowTheModel(t *testing.T) {
	defaults := map[string]string{"rapid.seed": "1", "rapid.checks": "40"}
	flag.Visit(func(given *flag.Flag) { delete(defaults, given.Name) })
	for name, value := range defaults {
		if err := flag.Set(name, value); err != nil {
			t.Fatal(err)
		}
	}
	for name, empty := range gatetest.Storages {
		t.Run(name, func(t *testing.T) {
			rapid.Check(t, func(run *rapid.T) {
				tb := rapidTB{t, run}
				s := empty(tb)
				s.Tokens = &config.Tokens{SigningKeyFiles: []string{gatetest.SigningKeyFile(t, "model")}}
				m := &sessionModel{storage: s, block: "default"}
				m.g = gatetest.Start(tb, m.settingsOn(tb, s))
				m.grant(run)
				run.Repeat(map[string]func(*rapid.T){
					"": m.check, "grant": m.grant, "renew": m.renew, "renew again": m.renew, "child": m.child, "revoke": m.revoke, "wait": m.wait, "reopen": m.reopen,
					"sign in": m.signIn, "operator revokes": m.operatorRevokes, "mistake": m.mistake, "rename block": m.renameBlock,
					"export": m.export, "import": m.importOld, "move": m.move,
				})
			})
		})
	}
}
