package authz_test

import (
	"encoding/base64"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
)

func TestRenewalReplacesThePair(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t))
		first := g.upgrade(fields{"expires_in": 60}).issued()
		g.use(first.Access).want(passed)
		second := g.renew(first, nil).lasting(time.Hour)
		g.use(first.Access).want(tokenRevoked)
		g.use(second.Access).want(passed)

		g.advance(2 * time.Hour)
		g.use(second.Access).want(expired)
		third := g.renew(second, fields{"expires_in": 5}).lasting(5 * time.Second)
		g.use(third.Access).want(passed)

		g.advance(22*time.Hour - time.Minute)
		last := g.renew(third, nil).lasting(time.Minute)
		s.advance(g, time.Minute)
		g.use(last.Access).want(expired)
		g.renew(last, nil).want(invalid)
	})
}

func TestOneOfParallelRenewalsWins(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t))
		gates := []*gate{g, g.beside(s.apps(t))}
		tokens := g.upgrade(nil).issued()
		for range 10 {
			outcomes := make([]outcome, 16)
			var racers sync.WaitGroup
			for i := range outcomes {
				racers.Go(func() {
					gates[i%2].use(tokens.Access)
					outcomes[i] = gates[i%2].renew(tokens, nil)
				})
			}
			racers.Wait()
			var winners []issued
			for _, o := range outcomes {
				if o.verdict() != reused {
					winners = append(winners, o.issued())
				}
			}
			if len(winners) != 1 {
				t.Fatalf("%d renewals won", len(winners))
			}
			for _, g := range gates {
				g.use(tokens.Access).want(tokenRevoked)
				g.use(winners[0].Access).want(passed)
			}
			tokens = winners[0]
		}
	})
}

func TestLateReuseEndsThatSessionAlone(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t))
		first, sibling := g.vouch(fields{"user_id": "bob"}).issued(), g.vouch(fields{"user_id": "bob"}).issued()
		second := g.renew(first, nil).issued()
		g.advance(10 * time.Second)
		g.renew(first, nil).want(reused)
		// Neither a second use nor a later renewal restarts the first token's 10 s.
		third := g.renew(second, nil).issued()
		child := g.child(third, nil).issued()
		g.advance(time.Millisecond)
		g.renew(second, nil).want(reused)
		g.use(third.Access).want(passed)
		g.use(child.Access).want(passed)

		g.renew(first, nil).want(reused)
		g.use(third.Access).want(tokenRevoked)
		g.use(child.Access).want(tokenRevoked)
		g.renew(third, nil).want(invalid)
		g.use(sibling.Access).want(passed)
		g.renew(sibling, nil).want(answered)
	})
}

func TestMadeUpRefreshTokenEndsNothing(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t))
		spent := g.upgrade(nil).issued()
		current := g.renew(spent, nil).issued()
		g.advance(time.Minute)
		madeUp := []string{"x", "agr_", current.Refresh + "A", current.Refresh[1:], current.Refresh + "\n", current.Access, webPublic}
		for _, token := range []string{spent.Refresh, current.Refresh} {
			raw, err := base64.RawURLEncoding.DecodeString(strings.TrimPrefix(token, "agr_"))
			if err != nil {
				t.Fatal(err)
			}
			for i := range raw {
				raw[i] ^= 1
				madeUp = append(madeUp, "agr_"+base64.RawURLEncoding.EncodeToString(raw))
				raw[i] ^= 1
			}
		}
		for _, token := range madeUp {
			g.renew(issued{Refresh: token}, nil).want(invalid)
			g.child(issued{Access: current.Access, Refresh: token}, nil).want(invalid)
			if token != current.Access {
				g.revokeToken(token).want(answered)
			}
		}
		g.use(current.Access).want(passed)
		g.renew(current, nil).want(answered)
	})
}

func TestOnlyAChosenUserCanChange(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t))
		tokens := g.renew(g.upgrade(fields{"client_user_id": "a"}).issued(), nil).issued()
		g.use(tokens.Access).wantForwarded("X-Authgate-Client-User: a")
		g.use(g.renew(tokens, fields{"client_user_id": "b"}).issued().Access).wantForwarded("X-Authgate-Client-User: b", "X-Authgate-User")

		for _, tokens := range []issued{g.vouch(fields{"user_id": "bob", "client_user_id": "a"}).issued(), g.exchange(g.token(nil), nil).issued()} {
			g.renew(tokens, fields{"client_user_id": "b"}).want(badRequest)
			g.renew(tokens, nil).want(answered)
		}
	})
}

func TestChildHasItsParentsRightsOrFewer(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t))
		parent := g.upgrade(nil).issued()
		for _, row := range []struct {
			asked fields
			want  string
		}{
			{nil, "X-Authgate-Scopes: read,write"},
			{fields{"scopes": []string{"read"}}, "X-Authgate-Scopes: read"},
			{fields{"scope": "write"}, "X-Authgate-Scopes: write"},
			{fields{"scopes": []string{}}, "X-Authgate-Scopes"},
			{fields{"scopes": ""}, "X-Authgate-Scopes"},
		} {
			child := g.child(parent, row.asked).issued()
			if g.use(child.Access).wantForwarded(row.want); child.Refresh != "" {
				t.Error("a child has a refresh token")
			}
		}
		g.child(parent, fields{"scopes": []string{"read", "admin"}}).want(badRequest)
		g.use(parent.Access).want(passed)

		// This parent has less than its session.
		parent = g.call("token", fields{"grant_type": "refresh_token", "refresh_token": parent.Refresh, "scope": "read"}).issued()
		g.child(parent, fields{"scopes": []string{"write"}}).want(badRequest)
		g.use(g.child(parent, nil).issued().Access).wantForwarded("X-Authgate-Scopes: read")
	})
}

func TestChildLivesForTheLeastOfThreeTimes(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t))
		parent := g.upgrade(nil).issued()
		g.child(parent, nil).lasting(30 * time.Minute)
		g.child(parent, fields{"expires_in": 3000}).lasting(30 * time.Minute)
		g.child(parent, fields{"expires_in": 7}).lasting(7 * time.Second)
		g.advance(time.Hour - time.Millisecond)
		child := g.child(parent, nil).lasting(time.Second)
		g.use(child.Access).want(passed)
		g.advance(time.Millisecond)
		g.use(child.Access).want(expired)
		g.child(parent, nil).want(expired)
	})
}

func TestChildNeedsTheCurrentPair(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t))
		old, other := g.upgrade(nil).issued(), g.upgrade(nil).issued()
		child := g.child(old, nil).issued()
		current := g.renew(old, nil).issued()
		g.use(child.Access).check("a child outlives a renewal", passed)
		for name, row := range map[string][3]string{
			"a child as parent":  {child.Access, current.Refresh, forbidden},
			"a replaced parent":  {old.Access, current.Refresh, tokenRevoked},
			"a spent token":      {current.Access, old.Refresh, reused},
			"another session's":  {current.Access, other.Refresh, invalid},
			"no refresh token":   {current.Access, "", badRequest},
			"no parent":          {"", current.Refresh, missing},
			"the secret":         {webSecret, current.Refresh, notAccepted},
			"a JWT":              {g.token(nil), current.Refresh, notAccepted},
			"the secret's token": {g.clientCredentials(nil).issued().Access, current.Refresh, invalid},
		} {
			g.child(issued{Access: row[0], Refresh: row[1]}, nil).check(name, row[2])
		}
		g.use(current.Access).want(passed)
		g.advance(11 * time.Second)
		g.child(issued{Access: current.Access, Refresh: old.Refresh}, nil).want(reused)
		g.use(current.Access).want(tokenRevoked)
	})
}

func TestRevokingEndsASessionOrAChild(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t))
		for _, by := range []string{"access", "refresh", "expired access"} {
			old, other := g.upgrade(nil).issued(), g.upgrade(nil).issued()
			first, second := g.child(old, nil).issued(), g.child(old, nil).issued()
			tokens := g.renew(old, fields{"expires_in": 30}).issued()
			g.advance(20 * time.Second)
			g.use(first.Access).want(passed)
			for _, token := range []string{old.Access, old.Refresh, first.Access, first.Access, "unknown"} {
				g.revokeToken(token).want(answered)
			}
			g.use(first.Access).want(tokenRevoked)
			g.use(second.Access).want(passed)
			g.use(tokens.Access).want(passed)

			token, verdict := tokens.Access, tokenRevoked
			switch by {
			case "refresh":
				token = tokens.Refresh
			case "expired access":
				g.advance(time.Minute)
				verdict = expired
			}
			g.revokeToken(token).want(answered).wantHeaders("Cache-Control: no-store")
			g.use(tokens.Access).check(by, verdict)
			g.use(second.Access).check(by, tokenRevoked)
			g.renew(tokens, nil).check(by, invalid)
			g.use(other.Access).check(by, passed)
		}
	})
}

func TestRevokingAnOutsideJWTIsRefused(t *testing.T) {
	const unsupported = "400 unsupported_token_type"
	g := start(t, fileStorage(t).apps(t))
	token := g.token(nil)
	g.revokeToken(token).want(unsupported)
	g.get(token).want(passed)
	g.revokeToken(g.token(claims{"nbf": g.now().Add(time.Minute).Unix()})).check("valid later", unsupported)
	g.revokeToken(g.token(claims{"exp": g.now().Add(-time.Hour).Unix()})).check("expired", answered)

	settings := fileStorage(t).apps(t)
	settings.JWT[0].Key, settings.JWT[0].JWKSURL = "", startProvider(t, nil).URL
	start(t, settings).revokeToken(token).check("the issuer's keys are out of reach", unavailable)
}

func TestRevokingAKeyIsRefused(t *testing.T) {
	settings := fileStorage(t).apps(t)
	settings.APIKeys[1].Expires = config.Time(epoch)
	g := start(t, settings)
	for name, live := range map[string]string{"an API key": pipelineKey, "an app's secret": webSecret} {
		g.revokeToken(live).check(name, "400 unsupported_token_type")
	}
	g.get(pipelineKey).want(passed)
	g.revokeToken(reportsKey).check("an expired key", answered)
	g.revokeToken(pipelineKey+"0").check("an unknown key", answered)
}

func TestAMessageIsNoCredential(t *testing.T) {
	settings := fileStorage(t).apps(t)
	settings.JWT[0].Rotate = &config.Rotate{Lifetime: config.Duration(2 * time.Hour)}
	g := start(t, settings)
	typed := func(typ any) string { return usualKey(t).SignWithHeader(t, claims{"typ": typ}, g.claims(nil)) }
	for _, typ := range []string{
		"logout+jwt", "secevent+jwt", "dpop+jwt", "Logout+JWT", "application/secevent+jwt", "APPLICATION/DPOP+JWT", "logout+jwt ; v=1",
	} {
		token := typed(typ)
		g.get(token).check(typ, invalid)
		g.send("GET /auth/verify", bearer(token)).check(typ, invalid)
		g.send("POST /auth/rotate", bearer(token)).check(typ, invalid)
		g.exchange(token, nil).check(typ, badRequest)
	}
	for _, typ := range []any{nil, "JWT", "at+jwt", "application/at+jwt", "Bearer"} {
		g.get(typed(typ)).want(passed)
		g.send("POST /auth/rotate", bearer(typed(typ))).issued()
		g.exchange(typed(typ), nil).issued()
	}
}

func TestRotatingOnDemand(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		const alreadyRotated = "401 already_rotated"
		settings := s.apps(t)
		g := start(t, settings)
		rotate := func(token string) outcome { return g.send("POST /auth/rotate", bearer(token)) }
		token := g.token(claims{"scope": "a b"})
		rotate(token).check("a block without rotate", notAccepted)

		settings.JWT[0].Rotate = &config.Rotate{Lifetime: config.Duration(2 * time.Hour), MaxSession: config.Duration(150 * time.Minute)}
		settings.From = []config.From{{Header: "Authorization"}, {Cookie: "jwt"}, {Query: "jwt"}}
		g = g.reloadWith(settings)
		g.send("POST /auth/rotate").check("nothing", missing)
		g.send("POST /auth/rotate", "Cookie: jwt="+token, "Sec-Fetch-Site: same-origin").check("a cookie", notAccepted)
		g.send("POST /auth/rotate?jwt="+token).check("a query", notAccepted)
		rotate(pipelineKey).check("a key", notAccepted)
		rotate(g.upgrade(nil).issued().Access).check("an access token", notAccepted)
		rotate(tampered(token)).check("forged", invalid)
		rotate(g.token(claims{"aud": "other"})).check("audience", "401 wrong_audience")
		rotate(g.token(claims{"exp": g.now().Add(-time.Minute).Unix()})).check("expired", expired)
		rotate(g.token(claims{"exp": g.now().Add(3 * time.Hour).Unix()})).check("outlives its successor", forbidden)

		next := rotate(token).lasting(2 * time.Hour)
		if next.Refresh != "" || next.Scope != "a b" {
			t.Errorf("refresh token %q, scope %q", next.Refresh, next.Scope)
		}
		g.get(next.Access).wantForwarded("X-Authgate-Source: default", "X-Authgate-User: alice")
		g.get(token).want(passed)
		g.exchange(next.Access, nil).check("a successor", badRequest)

		g.advance(10 * time.Second)
		g = g.restart(settings)
		if again := rotate(token).issued(); strings.Split(again.Access, ".")[1] != strings.Split(next.Access, ".")[1] {
			t.Error("the repeated successor has other claims")
		}
		g.advance(time.Second)
		rotate(token).want(alreadyRotated)
		g = g.restart(settings)
		rotate(token).want(alreadyRotated)

		g.advance(time.Hour - 11*time.Second)
		last := rotate(next.Access).lasting(90 * time.Minute)
		rotate(last.Access).check("max_session", forbidden)
	})
}
