package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
)

// revocationRun runs the command on one node, and checks that node and its peer.
type revocationRun struct {
	adminSetup
	node, peer *server
	// ended and spared are checked again after a restart.
	ended, spared []request
}

// ends expects the requests to work before the command, which caches their
// tokens, and not after it.
func (r *revocationRun) ends(t *testing.T, requests []request, stdin string, flags ...string) {
	t.Helper()
	r.node.passesAll(t, requests...)
	r.peer.passesAll(t, requests...)
	r.node.operate(t, stdin, append([]string{"revoke"}, flags...)...)
	r.node.refusesAsRevoked(t, requests...)
	for _, each := range requests {
		r.peer.repeatUntil(t, each, http.StatusUnauthorized).refused(t, http.StatusUnauthorized, "token_revoked")
	}
	r.ended = append(r.ended, requests...)
}

func (r *revocationRun) spares(t *testing.T, requests ...request) {
	t.Helper()
	r.node.passesAll(t, requests...)
	r.peer.passesAll(t, requests...)
	r.spared = append(r.spared, requests...)
}

func TestRevokeOnTheFileStore(t *testing.T) {
	t.Parallel()
	r := &revocationRun{adminSetup: newAdminSetup(t)}
	r.node = startServer(t, gateway(r.options))
	r.peer = r.node
	r.check(t)
}

func TestRevokeOnRedis(t *testing.T) {
	t.Parallel()
	redis := testkit.StartRedis(t, testkit.RedisOptions{})
	r := &revocationRun{adminSetup: newAdminSetup(t)}
	nodes := &fleet{t: t, secret: r.secret, caddyfile: gateway(r.options + "tokens {\nsigning_key_file signing.key\n}\nstore redis {env.REDIS_URL}")}
	r.node, r.peer = nodes.pair(redis.URL())
	r.check(t)

	r.node.operateFails(t, "Redis's own backups", "", "backup", "copy.db")
	redis.Kill()
	r.node.operateFails(t, "the store fails", "", "revoke", "--user", "anyone", "--source", "web")
	r.node.operateFails(t, "the store fails", "", "revoke", "--session", "0123")
	r.node.operateFails(t, "the store fails", "", "sessions")
}

func (r *revocationRun) check(t *testing.T) {
	t.Run("a session", r.checkSession)
	t.Run("a token of a session", r.checkSessionTokens)
	t.Run("a token of a chain", r.checkChains)
	t.Run("a user of a jwt", r.checkUserOfJWT)
	t.Run("a user of an app", r.checkUserOfApp)
	t.Run("what cannot be revoked", r.checkMistakes)
	r.node.restart()
	awaitStore(t, r.node)
	r.node.refusesAsRevoked(t, r.ended...)
	r.node.passesAll(t, r.spared...)
}

func (r *revocationRun) checkSession(t *testing.T) {
	s := r.node
	session := s.granted(t, r.vouchingFor("sam"))
	child := s.granted(t, session.askingForChild())
	listed := r.peer.listSessions(t, "--user", "sam")
	if len(listed) != 1 {
		t.Fatalf("sam has %v", listed)
	}
	other := s.granted(t, r.vouchingFor("sam"))
	r.ends(t, []request{session.calling(), child.calling()}, "", "--session", listed[0].ID)
	s.do(t, session.renewing()).refused(t, http.StatusUnauthorized, "invalid_credential")
	r.spares(t, other.calling())
	s.logs.await(t, "audit", "revoked", listed[0].ID)
	s.operateFails(t, "no such session", "", "revoke", "--session", listed[0].ID)
}

func (r *revocationRun) checkSessionTokens(t *testing.T) {
	s := r.node
	for _, leaked := range []func(old, current grant) string{
		func(_, current grant) string { return "Authorization: Bearer " + current.Access + "\r\n" },
		func(_, current grant) string { return current.Refresh },
		// The thief has renewed.
		func(old, _ grant) string { return old.Access },
		func(old, _ grant) string { return old.Refresh },
	} {
		old := s.granted(t, upgrading())
		current := s.granted(t, old.renewing())
		r.ends(t, []request{current.calling()}, leaked(old, current), "--stdin")
	}
	parent := s.granted(t, upgrading())
	child := s.granted(t, parent.askingForChild())
	r.ends(t, []request{child.calling()}, child.Access, "--stdin")
	// The session's id alone does not make a token.
	s.operateFails(t, "no token of a live session", parent.Refresh[:40]+strings.Repeat("A", len(parent.Refresh)-40), "revoke", "--stdin")
	r.spares(t, parent.calling())
}

// chainFrom returns a token and two successors. Each needs a later second than
// the last, or it would not outlive it.
func (r *revocationRun) chainFrom(t *testing.T, first string) []string {
	t.Helper()
	chain := []string{first}
	for range 2 {
		var next grant
		r.node.repeatUntil(t, rotatingOnDemand(chain[len(chain)-1]), http.StatusOK).answered(t, &next)
		chain = append(chain, next.Access)
	}
	return chain
}

func (r *revocationRun) checkChains(t *testing.T) {
	s := r.node
	for leaked := range 3 {
		first := token(t, testkit.Claims{"sub": "chen"})
		exchanged := s.granted(t, exchangeOf(first))
		child := s.granted(t, exchanged.askingForChild())
		chain := r.chainFrom(t, first)
		r.ends(t, []request{callingWith(chain[0]), callingWith(chain[1]), callingWith(chain[2]), exchanged.calling(), child.calling()}, chain[leaked], "--stdin")
		s.refusesAsRevoked(t, rotatingOnDemand(chain[2]), exchanged.renewing())
	}
	s.logs.await(t, "audit", "revoked", `"token"`, `"chen"`)
	r.spares(t, callingWith(token(t, testkit.Claims{"sub": "chen"})))

	// Within the leeway now, and past it when it is revoked.
	expiring := token(t, testkit.Claims{"iat": in(-time.Hour), "exp": in(-27 * time.Second)})
	if got := s.do(t, rotatingOnDemand(expiring)); got.status == http.StatusOK {
		var next grant
		got.answered(t, &next)
		s.repeatUntil(t, callingWith(expiring), http.StatusUnauthorized).refused(t, http.StatusUnauthorized, "token_expired")
		r.ends(t, []request{callingWith(next.Access)}, expiring, "--stdin")
	} else {
		got.refused(t, http.StatusUnauthorized, "token_expired") // a slow machine
	}

	early := token(t, testkit.Claims{"nbf": in(30 * time.Minute)})
	if printed := s.operate(t, early, "revoke", "--stdin", "--json"); printed != `{"revoked":"token"}`+"\n" {
		t.Errorf("a token that is not valid yet gave %q", printed)
	}
}

func (r *revocationRun) checkUserOfJWT(t *testing.T) {
	s := r.node
	of := func(iat any) string { return token(t, testkit.Claims{"sub": "uma", "iat": iat}) }
	old, undated := of(in(-time.Minute)), of(nil)
	exchanged, vouched := s.granted(t, exchangeOf(old)), s.granted(t, r.vouchingFor("uma"))
	held := []request{callingWith(old), callingWith(undated), exchanged.calling()}
	for _, first := range []string{old, undated} {
		held = append(held, callingWith(s.granted(t, rotatingOnDemand(first)).Access))
	}
	r.ends(t, held, "", "--user", "uma", "--source", "default")
	s.refusesAsRevoked(t, callingWith(of(nil)), callingWith(of(in(-time.Minute))))
	if left := s.listSessions(t, "--user", "default:uma"); len(left) > 0 {
		t.Errorf("still listed: %v", left)
	}
	// A successor with a later iat, as from a node that had not heard yet.
	successor := func(began int64) request {
		return callingWith(token(t, testkit.Claims{"sub": "uma", "iat": in(2 * time.Second), "authgate": map[string]any{"chain": fmt.Sprint("chain", began), "start": began}}))
	}
	s.refusesAsRevoked(t, successor(in(-time.Minute)))
	r.spares(t, successor(in(2*time.Second)), callingWith(of(in(2*time.Second))), vouched.calling(), callingWith(token(t, testkit.Claims{"iat": nil})))
}

func (r *revocationRun) checkUserOfApp(t *testing.T) {
	s := r.node
	first, second, other := s.granted(t, r.vouchingFor("ali")), s.granted(t, r.vouchingFor("ali")), s.granted(t, r.vouchingFor("alia"))
	child, renewed := s.granted(t, first.askingForChild()), s.granted(t, second.renewing())
	r.ends(t, []request{first.calling(), child.calling(), renewed.calling()}, "", "--user", "ali", "--source", "web")
	s.refusesAsRevoked(t, renewed.renewing())
	r.spares(t, other.calling(), s.granted(t, r.vouchingFor("ali")).calling(), callingWith(token(t, testkit.Claims{"sub": "ali"})))
}

func (r *revocationRun) checkMistakes(t *testing.T) {
	s := r.node
	s.operateFails(t, `no jwt or app is called "wbe"`, "", "revoke", "--user", "ali", "--source", "wbe")
	s.operateFails(t, "if it is an API key", r.secret, "revoke", "--stdin")
	s.operateFails(t, "nothing was revoked", tokenOf(t, testkit.NamedKey(t, "RS256", "stranger"), nil), "revoke", "--stdin")
	s.operateFails(t, `\x1b[2J\u009b`, token(t, testkit.Claims{"iss": "\x1b[2J\u009b"}), "revoke", "--stdin")
	s.operateFails(t, "too long", strings.Repeat("a", 50_000), "revoke", "--stdin")
}

func TestRevokeAcrossGateways(t *testing.T) {
	t.Parallel()
	stateful := guarded(jwtBlock(t, "") + "store file")
	shared := site("", stateful) + site("twin.test", stateful) + site("own.test", guarded(jwtBlock(t, "")+"tokens {\nissuer own\n}"))
	s := startServer(t, shared)
	leaked := token(t, nil)
	s.operate(t, leaked, "revoke", "--stdin")
	for _, host := range []string{"any.test", "twin.test", "own.test"} {
		s.at(host).refusesAsRevoked(t, callingWith(leaked))
	}
	s.operateFails(t, `--issuer: one of ["authgate" "own"]`, "", "backup", "copy.db")
	s.operate(t, "", "backup", "copy.db", "--issuer", "own")
	if noted := strings.Count(s.logs.String(), `"what":"token"`); noted != 2 {
		t.Errorf("%d lines in the audit log, want one for each store", noted)
	}

	s.reload(shared + site("storeless.test", guarded(jwtBlock(t, ""))))
	leaked = token(t, nil)
	s.operateFails(t, "still will: add `store file`", leaked, "revoke", "--stdin")
	s.refusesAsRevoked(t, callingWith(leaked))
}
