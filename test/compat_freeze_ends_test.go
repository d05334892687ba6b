package test

import (
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
	"github.com/authgate/authgate/test/harness"
)

// movedIssuer is that of a jwt block which gets another name before the freeze.
const movedIssuer = "https://moved.test/"

func upgradingAs(app string, more harness.Fields) harness.Request {
	more["public_token"] = "public_" + app
	return harness.Post("/auth/upgrade", more)
}

func issueRetries(t *testing.T, s *harness.Server, f *frozenStore) {
	lost := s.Granted(t, upgradingAs("patient", harness.Fields{}))
	unseen := s.Granted(t, lost.Renewing())
	f.expect("a renewal that is repeated in its window", lost.Renewing(), 200, "").Gives = unseen.Refresh

	first := s.Granted(t, upgradingAs("patient", harness.Fields{}))
	s.Granted(t, s.Granted(t, first.Renewing()).AskingForChild())
	f.expect("one whose reply is known to have arrived", first.Renewing(), 401, "refresh_token_reused")

	// Its end in the list of sessions counts from its short token.
	idle := s.Granted(t, upgradingAs("patient", harness.Fields{"expires_in": 1}))
	f.expect("a session within max_idle", idle.Renewing(), 200, "")
}

func issueOpaque(s *harness.Server, f *frozenStore, provider *gatetest.Introspector) {
	f.Opaque = map[string]string{}
	issue := func(changes gatetest.Fields) string {
		token := provider.Issue(nil)
		f.Opaque[token] = gatetest.ActiveReply(changes.With(gatetest.Fields{"iat": harness.In(0)}))
		provider.Say(token, f.Opaque[token])
		return token
	}
	ending, endless := issue(gatetest.Fields{"exp": harness.In(2 * time.Minute)}), issue(gatetest.Fields{})
	f.expect("an opaque token", harness.CallingWith(issue(gatetest.Fields{"plan": "gold", "scope": "read"})), 200, "")
	f.expect("a revoked opaque token", harness.CallingWith(ending), 401, "token_revoked")
	f.expect("one that never expires", harness.CallingWith(endless), 401, "token_revoked")
	f.expect("the opaque token of a revoked user", harness.CallingWith(issue(gatetest.Fields{"sub": "olga"})), 401, "token_revoked")
	revokeThroughAdmin(s, harness.Fields{"token": ending})
	revokeThroughAdmin(s, harness.Fields{"token": endless})
	revokeThroughAdmin(s, harness.Fields{"user": "olga", "source": "default"})
}

// issueEnds saves earlier.jsonl, and then ends what that export has in each way.
func issueEnds(t *testing.T, s *harness.Server, f *frozenStore, secret string) {
	vouching := func(user string) harness.Request {
		return harness.Post("/auth/upgrade", harness.Fields{"user_id": user}).As(secret)
	}
	connecting := func(kind string) harness.Request {
		return harness.Post("/auth/connect/token", harness.Fields{
			"client_id": "web", "client_secret": secret, "type": kind, "client_user_id": "leaver", "client_user_email": "leaver@example.com",
		})
	}
	jwtOf := func(user string, issued time.Duration) string {
		return harness.Token(t, testkit.Claims{"sub": user, "iat": harness.In(issued), "exp": harness.In(2 * time.Minute)})
	}
	var connected harness.ConnectGrant
	s.Do(t, connecting("session")).Answered(t, &connected)
	s.Do(t, harness.Post("/sources", nil).As(connected.Session)).Passed(t)
	signedOut, erased := s.Granted(t, harness.Upgrading()), s.Granted(t, vouching("erin"))
	erasedJWT, ofRevokedApp := jwtOf("fred", 0), s.Granted(t, upgradingAs("reset", harness.Fields{}))
	exchanged := s.Granted(t, harness.ExchangeOf(erasedJWT))
	renewed := s.Granted(t, harness.Upgrading())
	s.Operate(t, "", "export", "earlier.jsonl")

	f.expect("a session that was renewed after an export", s.Granted(t, renewed.Renewing()).Calling(), 200, "")
	f.expect("its token in that export", renewed.Calling(), 401, "token_revoked")
	s.Do(t, signedOut.SigningOut())
	f.expect("the access token of a session that signed out", signedOut.Calling(), 401, "token_revoked")
	f.expect("its refresh token", signedOut.Renewing(), 401, "invalid_credential")

	s.Operate(t, "", "erase", "--user", "erin", "--source", "web")
	s.Operate(t, "", "erase", "--user", "fred", "--source", "default")
	s.Operate(t, "", "erase", "--user", "leaver", "--source", "web")
	f.expect("the access token of an erased user", erased.Calling(), 401, "token_revoked")
	f.expect("its refresh token", erased.Renewing(), 401, "invalid_credential")
	f.expect("that user's later session", s.Granted(t, vouching("erin")).Calling(), 200, "")
	f.expect("the JWT of an erased user", harness.CallingWith(erasedJWT), 401, "token_revoked")
	f.expect("the session that it was exchanged for", exchanged.Calling(), 401, "token_revoked")
	f.expect("one for that user's later JWT", s.Granted(t, harness.ExchangeOf(jwtOf("fred", 10*time.Second))).Calling(), 200, "")
	f.expect("the session token of an erased connect user", harness.Grant{Access: connected.Session}.Calling(), 401, "token_revoked")
	f.expect("an id token for that user", connecting("id"), 404, "not_found")

	revokeThroughAdmin(s, harness.Fields{"app": "reset"})
	f.expect("the access token of a revoked app", ofRevokedApp.Calling(), 401, "token_revoked")
	f.expect("its refresh token", ofRevokedApp.Renewing(), 401, "invalid_credential")
	f.expect("that app's later session", s.Granted(t, upgradingAs("reset", harness.Fields{})).Calling(), 200, "")
}

// issueLeftovers uses the app and the name that the last config lacks.
func issueLeftovers(t *testing.T, s *harness.Server, f *frozenStore) {
	f.expect("the refresh token of an app that has left the config", s.Granted(t, upgradingAs("gone", harness.Fields{})).Renewing(), 503, "unavailable")
	moved := func(user string) harness.Request {
		return harness.CallingWith(harness.TokenOf(t, testkit.KeyFor(t, "ES256"), testkit.Claims{"iss": movedIssuer, "sub": user}))
	}
	f.expect("a JWT of a renamed block", moved("alice"), 200, "")
	f.expect("one whose user was revoked under the former name", moved("mona"), 401, "token_revoked")
	revokeThroughAdmin(s, harness.Fields{"user": "mona", "source": "former"})
}
