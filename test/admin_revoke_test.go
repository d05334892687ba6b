package test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

// revocationRun runs the command on one node, and checks that node and its peer.
type revocationRun struct {
	harness.AdminSetup
	node, peer *harness.Server
	// ended and spared are checked again after a restart.
	ended, spared []harness.Request
}

// ends expects the requests to work before the command, which caches their
// tokens, and not after it.
func (r *revocationRun) ends(t *testing.T, requests []harness.Request, stdin string, flags ...string) {
	t.Helper()
	r.node.PassesAll(t, requests...)
	r.peer.PassesAll(t, requests...)
	r.node.Operate(t, stdin, append([]string{"revoke"}, flags...)...)
	r.node.RefusesAsRevoked(t, requests...)
	for _, each := range requests {
		r.peer.RepeatUntil(t, each, http.StatusUnauthorized).Refused(t, http.StatusUnauthorized, "token_revoked")
	}
	r.ended = append(r.ended, requests...)
}

func (r *revocationRun) spares(t *testing.T, requests ...harness.Request) {
	t.Helper()
	r.node.PassesAll(t, requests...)
	r.peer.PassesAll(t, requests...)
	r.spared = append(r.spared, requests...)
}

func TestRevokeOnTheFileStore(t *testing.T) {
	t.Parallel()
	r := &revocationRun{AdminSetup: harness.NewAdminSetup(t)}
	r.node = harness.StartServer(t, harness.Gateway(r.Options))
	r.peer = r.node
	r.check(t)
}

func TestRevokeOnRedis(t *testing.T) {
	t.Parallel()
	redis := testkit.StartRedis(t, testkit.RedisOptions{})
	r := &revocationRun{AdminSetup: harness.NewAdminSetup(t)}
	nodes := &harness.Fleet{T: t, Secret: r.Secret, Caddyfile: harness.Gateway(r.Options + "tokens {\nsigning_key_file signing.key\n}\nstore redis {env.REDIS_URL}")}
	r.node, r.peer = nodes.Pair(redis.URL())
	r.check(t)

	r.node.OperateFails(t, "Redis's own backups", "", "backup", "copy.db")
	redis.Kill()
	r.node.OperateFails(t, "the store fails", "", "revoke", "--user", "anyone", "--source", "web")
	r.node.OperateFails(t, "the store fails", "", "revoke", "--session", "0123")
	r.node.OperateFails(t, "the store fails", "", "sessions")
}

func (r *revocationRun) check(t *testing.T) {
	t.Run("a session", r.checkSession)
	t.Run("a token of a session", r.checkSessionTokens)
	t.Run("a token of a chain", r.checkChains)
	t.Run("a user of a jwt", r.checkUserOfJWT)
	t.Run("a user of an app", r.checkUserOfApp)
	t.Run("what cannot be revoked", r.checkMistakes)
	r.node.Restart()
	harness.AwaitStore(t, r.node)
	r.node.RefusesAsRevoked(t, r.ended...)
	r.node.PassesAll(t, r.spared...)
}

func (r *revocationRun) checkSession(t *testing.T) {
	s := r.node
	session := s.Granted(t, r.VouchingFor("sam"))
	child := s.Granted(t, session.AskingForChild())
	listed := r.peer.ListSessions(t, "--user", "sam")
	if len(listed) != 1 {
		t.Fatalf("sam has %v", listed)
	}
	other := s.Granted(t, r.VouchingFor("sam"))
	r.ends(t, []harness.Request{session.Calling(), child.Calling()}, "", "--session", listed[0].ID)
	s.Do(t, session.Renewing()).Refused(t, http.StatusUnauthorized, "invalid_credential")
	r.spares(t, other.Calling())
	s.Logs.Await(t, "audit", "revoked", listed[0].ID)
	s.OperateFails(t, "no such session", "", "revoke", "--session", listed[0].ID)
}

func (r *revocationRun) checkSessionTokens(t *testing.T) {
	s := r.node
	for _, leaked := range []func(old, current harness.Grant) string{
		func(_, current harness.Grant) string { return "Authorization: Bearer " + current.Access + "\r\n" },
		func(_, current harness.Grant) string { return current.Refresh },
		// The thief has renewed.
		func(old, _ harness.Grant) string { return old.Access },
		func(old, _ harness.Grant) string { return old.Refresh },
	} {
		old := s.Granted(t, harness.Upgrading())
		current := s.Granted(t, old.Renewing())
		r.ends(t, []harness.Request{current.Calling()}, leaked(old, current), "--stdin")
	}
	parent := s.Granted(t, harness.Upgrading())
	child := s.Granted(t, parent.AskingForChild())
	r.ends(t, []harness.Request{child.Calling()}, child.Access, "--stdin")
	// The session's id alone does not make a token.
	s.OperateFails(t, "no token of a live session", parent.Refresh[:40]+strings.Repeat("A", len(parent.Refresh)-40), "revoke", "--stdin")
	r.spares(t, parent.Calling())
}

// chainFrom returns a token and two successors. Each needs a later second than
// the last, or it would not outlive it.
func (r *revocationRun) chainFrom(t *testing.T, first string) []string {
	t.Helper()
	chain := []string{first}
	for range 2 {
		var next harness.Grant
		r.node.RepeatUntil(t, harness.RotatingOnDemand(chain[len(chain)-1]), http.StatusOK).Answered(t, &next)
		chain = append(chain, next.Access)
	}
	return chain
}

func (r *revocationRun) checkChains(t *testing.T) {
	s := r.node
	for leaked := range 3 {
		first := harness.Token(t, testkit.Claims{"sub": "chen"})
		exchanged := s.Granted(t, harness.ExchangeOf(first))
		child := s.Granted(t, exchanged.AskingForChild())
		chain := r.chainFrom(t, first)
		r.ends(t, []harness.Request{harness.CallingWith(chain[0]), harness.CallingWith(chain[1]),
			harness.CallingWith(chain[2]), exchanged.Calling(), child.Calling()}, chain[leaked], "--stdin")
		s.RefusesAsRevoked(t, harness.RotatingOnDemand(chain[2]), exchanged.Renewing())
	}
	s.Logs.Await(t, "audit", "revoked", `"token"`, `"chen"`)
	r.spares(t, harness.CallingWith(harness.Token(t, testkit.Claims{"sub": "chen"})))

	// Within the leeway now, and past it when it is revoked.
	expiring := harness.Token(t, testkit.Claims{"iat": harness.In(-time.Hour), "exp": harness.In(-27 * time.Second)})
	if got := s.Do(t, harness.RotatingOnDemand(expiring)); got.Status == http.StatusOK {
		var next harness.Grant
		got.Answered(t, &next)
		s.RepeatUntil(t, harness.CallingWith(expiring), http.StatusUnauthorized).Refused(t, http.StatusUnauthorized, "token_expired")
		r.ends(t, []harness.Request{harness.CallingWith(next.Access)}, expiring, "--stdin")
	} else {
		got.Refused(t, http.StatusUnauthorized, "token_expired") // a slow machine
	}

	early := harness.Token(t, testkit.Claims{"nbf": harness.In(30 * time.Minute)})
	if printed := s.Operate(t, early, "revoke", "--stdin", "--json"); printed != `{"revoked":"token"}`+"\n" {
		t.Errorf("a token that is not valid yet gave %q", printed)
	}
}

func (r *revocationRun) checkUserOfJWT(t *testing.T) {
	s := r.node
	of := func(iat any) string { return harness.Token(t, testkit.Claims{"sub": "uma", "iat": iat}) }
	old, undated := of(harness.In(-time.Minute)), of(nil)
	exchanged, vouched := s.Granted(t, harness.ExchangeOf(old)), s.Granted(t, r.VouchingFor("uma"))
	held := []harness.Request{harness.CallingWith(old), harness.CallingWith(undated), exchanged.Calling()}
	for _, first := range []string{old, undated} {
		held = append(held, harness.CallingWith(s.Granted(t, harness.RotatingOnDemand(first)).Access))
	}
	r.ends(t, held, "", "--user", "uma", "--source", "default")
	s.RefusesAsRevoked(t, harness.CallingWith(of(nil)), harness.CallingWith(of(harness.In(-time.Minute))))
	if left := s.ListSessions(t, "--user", "default:uma"); len(left) > 0 {
		t.Errorf("still listed: %v", left)
	}
	// A successor with a later iat, as from a node that had not heard yet.
	successor := func(began int64) harness.Request {
		return harness.CallingWith(harness.Token(t, testkit.Claims{"sub": "uma", "iat": harness.In(2 * time.Second),
			"authgate": map[string]any{"chain": fmt.Sprint("chain", began), "start": began}}))
	}
	s.RefusesAsRevoked(t, successor(harness.In(-time.Minute)))
	r.spares(t, successor(harness.In(2*time.Second)), harness.CallingWith(of(harness.In(2*time.Second))),
		vouched.Calling(), harness.CallingWith(harness.Token(t, testkit.Claims{"iat": nil})))
}

func (r *revocationRun) checkUserOfApp(t *testing.T) {
	s := r.node
	first, second, other := s.Granted(t, r.VouchingFor("ali")), s.Granted(t, r.VouchingFor("ali")), s.Granted(t, r.VouchingFor("alia"))
	child, renewed := s.Granted(t, first.AskingForChild()), s.Granted(t, second.Renewing())
	r.ends(t, []harness.Request{first.Calling(), child.Calling(), renewed.Calling()}, "", "--user", "ali", "--source", "web")
	s.RefusesAsRevoked(t, renewed.Renewing())
	r.spares(t, other.Calling(), s.Granted(t, r.VouchingFor("ali")).Calling(), harness.CallingWith(harness.Token(t, testkit.Claims{"sub": "ali"})))
}

func (r *revocationRun) checkMistakes(t *testing.T) {
	s := r.node
	s.OperateFails(t, `no jwt or app is called "wbe"`, "", "revoke", "--user", "ali", "--source", "wbe")
	s.OperateFails(t, "if it is an API key", r.Secret, "revoke", "--stdin")
	s.OperateFails(t, "nothing was revoked", harness.TokenOf(t, testkit.NamedKey(t, "RS256", "stranger"), nil), "revoke", "--stdin")
	s.OperateFails(t, `\x1b[2J\u009b`, harness.Token(t, testkit.Claims{"iss": "\x1b[2J\u009b"}), "revoke", "--stdin")
	s.OperateFails(t, "too long", strings.Repeat("a", 50_000), "revoke", "--stdin")
}

func TestRevokeAcrossGateways(t *testing.T) {
	t.Parallel()
	stateful := harness.Guarded(harness.JWTBlock(t, "") + "store file")
	shared := harness.Site("", stateful) + harness.Site("twin.test", stateful) +
		harness.Site("own.test", harness.Guarded(harness.JWTBlock(t, "")+"tokens {\nissuer own\n}"))
	s := harness.StartServer(t, shared)
	leaked := harness.Token(t, nil)
	s.Operate(t, leaked, "revoke", "--stdin")
	for _, host := range []string{"any.test", "twin.test", "own.test"} {
		s.At(host).RefusesAsRevoked(t, harness.CallingWith(leaked))
	}
	s.OperateFails(t, `--issuer: one of ["authgate" "own"]`, "", "backup", "copy.db")
	s.Operate(t, "", "backup", "copy.db", "--issuer", "own")
	if noted := strings.Count(s.Logs.String(), `"what":"token"`); noted != 2 {
		t.Errorf("%d lines in the audit log, want one for each store", noted)
	}

	s.Reload(shared + harness.Site("storeless.test", harness.Guarded(harness.JWTBlock(t, ""))))
	leaked = harness.Token(t, nil)
	s.OperateFails(t, "still will: add `store file`", leaked, "revoke", "--stdin")
	s.RefusesAsRevoked(t, harness.CallingWith(leaked))
}
