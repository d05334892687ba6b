package authz_test

import (
	"encoding/base64"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestRenewalReplacesThePair(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t))
		first := g.Upgrade(gatetest.Fields{"expires_in": 60}).Issued()
		g.Use(first.Access).Want(gatetest.Passed)
		second := g.Renew(first, nil).Lasting(time.Hour)
		g.Use(first.Access).Want(gatetest.TokenRevoked)
		g.Use(second.Access).Want(gatetest.Passed)

		g.Advance(2 * time.Hour)
		g.Use(second.Access).Want(gatetest.Expired)
		third := g.Renew(second, gatetest.Fields{"expires_in": 5}).Lasting(5 * time.Second)
		g.Use(third.Access).Want(gatetest.Passed)

		g.Advance(22*time.Hour - time.Minute)
		last := g.Renew(third, nil).Lasting(time.Minute)
		s.Advance(g, time.Minute)
		g.Use(last.Access).Want(gatetest.Expired)
		g.Renew(last, nil).Want(gatetest.Invalid)
	})
}

func TestOneOfParallelRenewalsWins(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t))
		gates := []*gatetest.Gate{g, g.Beside(s.Apps(t))}
		tokens := g.Upgrade(nil).Issued()
		for range 10 {
			outcomes := make([]gatetest.Outcome, 16)
			var racers sync.WaitGroup
			for i := range outcomes {
				racers.Go(func() {
					gates[i%2].Use(tokens.Access)
					outcomes[i] = gates[i%2].Renew(tokens, nil)
				})
			}
			racers.Wait()
			var winners []gatetest.Issued
			for _, o := range outcomes {
				if o.Verdict() != gatetest.Reused {
					winners = append(winners, o.Issued())
				}
			}
			if len(winners) != 1 {
				t.Fatalf("%d renewals won", len(winners))
			}
			for _, g := range gates {
				g.Use(tokens.Access).Want(gatetest.TokenRevoked)
				g.Use(winners[0].Access).Want(gatetest.Passed)
			}
			tokens = winners[0]
		}
	})
}

func TestLateReuseEndsThatSessionAlone(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t))
		first, sibling := g.Vouch(gatetest.Fields{"user_id": "bob"}).Issued(), g.Vouch(gatetest.Fields{"user_id": "bob"}).Issued()
		second := g.Renew(first, nil).Issued()
		g.Advance(10 * time.Second)
		g.Renew(first, nil).Want(gatetest.Reused)
		// Neither a second use nor a later renewal restarts the first token's 10 s.
		third := g.Renew(second, nil).Issued()
		child := g.Child(third, nil).Issued()
		g.Advance(time.Millisecond)
		g.Renew(second, nil).Want(gatetest.Reused)
		g.Use(third.Access).Want(gatetest.Passed)
		g.Use(child.Access).Want(gatetest.Passed)

		g.Renew(first, nil).Want(gatetest.Reused)
		g.Use(third.Access).Want(gatetest.TokenRevoked)
		g.Use(child.Access).Want(gatetest.TokenRevoked)
		g.Renew(third, nil).Want(gatetest.Invalid)
		g.Use(sibling.Access).Want(gatetest.Passed)
		g.Renew(sibling, nil).Want(gatetest.Answered)
	})
}

func TestMadeUpRefreshTokenEndsNothing(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t))
		spent := g.Upgrade(nil).Issued()
		current := g.Renew(spent, nil).Issued()
		g.Advance(time.Minute)
		madeUp := []string{"x", "agr_", current.Refresh + "A", current.Refresh[1:], current.Refresh + "\n", current.Access, gatetest.WebPublic}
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
			g.Renew(gatetest.Issued{Refresh: token}, nil).Want(gatetest.Invalid)
			g.Child(gatetest.Issued{Access: current.Access, Refresh: token}, nil).Want(gatetest.Invalid)
			if token != current.Access {
				g.RevokeToken(token).Want(gatetest.Answered)
			}
		}
		g.Use(current.Access).Want(gatetest.Passed)
		g.Renew(current, nil).Want(gatetest.Answered)
	})
}

func TestOnlyAChosenUserCanChange(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t))
		tokens := g.Renew(g.Upgrade(gatetest.Fields{"client_user_id": "a"}).Issued(), nil).Issued()
		g.Use(tokens.Access).WantForwarded("X-Authgate-Client-User: a")
		g.Use(g.Renew(tokens, gatetest.Fields{"client_user_id": "b"}).Issued().Access).WantForwarded("X-Authgate-Client-User: b", "X-Authgate-User")

		for _, tokens := range []gatetest.Issued{g.Vouch(gatetest.Fields{"user_id": "bob", "client_user_id": "a"}).Issued(), g.Exchange(g.Token(nil), nil).Issued()} {
			g.Renew(tokens, gatetest.Fields{"client_user_id": "b"}).Want(gatetest.BadRequest)
			g.Renew(tokens, nil).Want(gatetest.Answered)
		}
	})
}

func TestChildHasItsParentsRightsOrFewer(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t))
		parent := g.Upgrade(nil).Issued()
		for _, row := range []struct {
			asked gatetest.Fields
			want  string
		}{
			{nil, "X-Authgate-Scopes: read,write"},
			{gatetest.Fields{"scopes": []string{"read"}}, "X-Authgate-Scopes: read"},
			{gatetest.Fields{"scope": "write"}, "X-Authgate-Scopes: write"},
			{gatetest.Fields{"scopes": []string{}}, "X-Authgate-Scopes"},
			{gatetest.Fields{"scopes": ""}, "X-Authgate-Scopes"},
		} {
			child := g.Child(parent, row.asked).Issued()
			if g.Use(child.Access).WantForwarded(row.want); child.Refresh != "" {
				t.Error("a child has a refresh token")
			}
		}
		g.Child(parent, gatetest.Fields{"scopes": []string{"read", "admin"}}).Want(gatetest.BadRequest)
		g.Use(parent.Access).Want(gatetest.Passed)

		// This parent has less than its session.
		parent = g.Call("token", gatetest.Fields{"grant_type": "refresh_token", "refresh_token": parent.Refresh, "scope": "read"}).Issued()
		g.Child(parent, gatetest.Fields{"scopes": []string{"write"}}).Want(gatetest.BadRequest)
		g.Use(g.Child(parent, nil).Issued().Access).WantForwarded("X-Authgate-Scopes: read")
	})
}

func TestChildLivesForTheLeastOfThreeTimes(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t))
		parent := g.Upgrade(nil).Issued()
		g.Child(parent, nil).Lasting(30 * time.Minute)
		g.Child(parent, gatetest.Fields{"expires_in": 3000}).Lasting(30 * time.Minute)
		g.Child(parent, gatetest.Fields{"expires_in": 7}).Lasting(7 * time.Second)
		g.Advance(time.Hour - time.Millisecond)
		child := g.Child(parent, nil).Lasting(time.Second)
		g.Use(child.Access).Want(gatetest.Passed)
		g.Advance(time.Millisecond)
		g.Use(child.Access).Want(gatetest.Expired)
		g.Child(parent, nil).Want(gatetest.Expired)
	})
}

func TestChildNeedsTheCurrentPair(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t))
		old, other := g.Upgrade(nil).Issued(), g.Upgrade(nil).Issued()
		child := g.Child(old, nil).Issued()
		current := g.Renew(old, nil).Issued()
		g.Use(child.Access).Check("a child outlives a renewal", gatetest.Passed)
		for name, row := range map[string][3]string{
			"a child as parent":  {child.Access, current.Refresh, gatetest.Forbidden},
			"a replaced parent":  {old.Access, current.Refresh, gatetest.TokenRevoked},
			"a spent token":      {current.Access, old.Refresh, gatetest.Reused},
			"another session's":  {current.Access, other.Refresh, gatetest.Invalid},
			"no refresh token":   {current.Access, "", gatetest.BadRequest},
			"no parent":          {"", current.Refresh, gatetest.Missing},
			"the secret":         {gatetest.WebSecret, current.Refresh, gatetest.NotAccepted},
			"a JWT":              {g.Token(nil), current.Refresh, gatetest.NotAccepted},
			"the secret's token": {g.ClientCredentials(nil).Issued().Access, current.Refresh, gatetest.Invalid},
		} {
			g.Child(gatetest.Issued{Access: row[0], Refresh: row[1]}, nil).Check(name, row[2])
		}
		g.Use(current.Access).Want(gatetest.Passed)
		g.Advance(11 * time.Second)
		g.Child(gatetest.Issued{Access: current.Access, Refresh: old.Refresh}, nil).Want(gatetest.Reused)
		g.Use(current.Access).Want(gatetest.TokenRevoked)
	})
}

func TestRevokingEndsASessionOrAChild(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t))
		for _, by := range []string{"access", "refresh", "expired access"} {
			old, other := g.Upgrade(nil).Issued(), g.Upgrade(nil).Issued()
			first, second := g.Child(old, nil).Issued(), g.Child(old, nil).Issued()
			tokens := g.Renew(old, gatetest.Fields{"expires_in": 30}).Issued()
			g.Advance(20 * time.Second)
			g.Use(first.Access).Want(gatetest.Passed)
			for _, token := range []string{old.Access, old.Refresh, first.Access, first.Access, "unknown"} {
				g.RevokeToken(token).Want(gatetest.Answered)
			}
			g.Use(first.Access).Want(gatetest.TokenRevoked)
			g.Use(second.Access).Want(gatetest.Passed)
			g.Use(tokens.Access).Want(gatetest.Passed)

			token, verdict := tokens.Access, gatetest.TokenRevoked
			switch by {
			case "refresh":
				token = tokens.Refresh
			case "expired access":
				g.Advance(time.Minute)
				verdict = gatetest.Expired
			}
			g.RevokeToken(token).Want(gatetest.Answered).WantHeaders("Cache-Control: no-store")
			g.Use(tokens.Access).Check(by, verdict)
			g.Use(second.Access).Check(by, gatetest.TokenRevoked)
			g.Renew(tokens, nil).Check(by, gatetest.Invalid)
			g.Use(other.Access).Check(by, gatetest.Passed)
		}
	})
}

func TestRevokingAnOutsideJWTIsRefused(t *testing.T) {
	const unsupported = "400 unsupported_token_type"
	g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t))
	token := g.Token(nil)
	g.RevokeToken(token).Want(unsupported)
	g.Get(token).Want(gatetest.Passed)
	g.RevokeToken(g.Token(testkit.Claims{"nbf": g.Now().Add(time.Minute).Unix()})).Check("valid later", unsupported)
	g.RevokeToken(g.Token(testkit.Claims{"exp": g.Now().Add(-time.Hour).Unix()})).Check("expired", gatetest.Answered)

	settings := gatetest.FileStorage(t).Apps(t)
	settings.JWT[0].Key, settings.JWT[0].JWKSURL = "", gatetest.StartProvider(t, nil).URL
	gatetest.Start(t, settings).RevokeToken(token).Check("the issuer's keys are out of reach", gatetest.Unavailable)
}

func TestRevokingAKeyIsRefused(t *testing.T) {
	settings := gatetest.FileStorage(t).Apps(t)
	settings.APIKeys[1].Expires = config.Time(gatetest.Epoch)
	g := gatetest.Start(t, settings)
	for name, live := range map[string]string{"an API key": gatetest.PipelineKey, "an app's secret": gatetest.WebSecret} {
		g.RevokeToken(live).Check(name, "400 unsupported_token_type")
	}
	g.Get(gatetest.PipelineKey).Want(gatetest.Passed)
	g.RevokeToken(gatetest.ReportsKey).Check("an expired key", gatetest.Answered)
	g.RevokeToken(gatetest.PipelineKey+"0").Check("an unknown key", gatetest.Answered)
}

func TestAMessageIsNoCredential(t *testing.T) {
	settings := gatetest.FileStorage(t).Apps(t)
	settings.JWT[0].Rotate = &config.Rotate{Lifetime: config.Duration(2 * time.Hour)}
	g := gatetest.Start(t, settings)
	typed := func(typ any) string {
		return gatetest.UsualKey(t).SignWithHeader(t, testkit.Claims{"typ": typ}, g.Claims(nil))
	}
	for _, typ := range []string{
		"logout+jwt", "secevent+jwt", "dpop+jwt", "Logout+JWT", "application/secevent+jwt", "APPLICATION/DPOP+JWT", "logout+jwt ; v=1",
	} {
		token := typed(typ)
		g.Get(token).Check(typ, gatetest.Invalid)
		g.Send("GET /auth/verify", gatetest.Bearer(token)).Check(typ, gatetest.Invalid)
		g.Send("POST /auth/rotate", gatetest.Bearer(token)).Check(typ, gatetest.Invalid)
		g.Exchange(token, nil).Check(typ, gatetest.BadRequest)
	}
	for _, typ := range []any{nil, "JWT", "at+jwt", "application/at+jwt", "Bearer"} {
		g.Get(typed(typ)).Want(gatetest.Passed)
		g.Send("POST /auth/rotate", gatetest.Bearer(typed(typ))).Issued()
		g.Exchange(typed(typ), nil).Issued()
	}
}

func TestRotatingOnDemand(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		const alreadyRotated = "401 already_rotated"
		settings := s.Apps(t)
		g := gatetest.Start(t, settings)
		rotate := func(token string) gatetest.Outcome { return g.Send("POST /auth/rotate", gatetest.Bearer(token)) }
		token := g.Token(testkit.Claims{"scope": "a b"})
		rotate(token).Check("a block without rotate", gatetest.NotAccepted)

		settings.JWT[0].Rotate = &config.Rotate{Lifetime: config.Duration(2 * time.Hour), MaxSession: config.Duration(150 * time.Minute)}
		settings.From = []config.From{{Header: "Authorization"}, {Cookie: "jwt"}, {Query: "jwt"}}
		g = g.ReloadWith(settings)
		g.Send("POST /auth/rotate").Check("nothing", gatetest.Missing)
		g.Send("POST /auth/rotate", "Cookie: jwt="+token, "Sec-Fetch-Site: same-origin").Check("a cookie", gatetest.NotAccepted)
		g.Send("POST /auth/rotate?jwt="+token).Check("a query", gatetest.NotAccepted)
		rotate(gatetest.PipelineKey).Check("a key", gatetest.NotAccepted)
		rotate(g.Upgrade(nil).Issued().Access).Check("an access token", gatetest.NotAccepted)
		rotate(gatetest.Tampered(token)).Check("forged", gatetest.Invalid)
		rotate(g.Token(testkit.Claims{"aud": "other"})).Check("audience", "401 wrong_audience")
		rotate(g.Token(testkit.Claims{"exp": g.Now().Add(-time.Minute).Unix()})).Check("expired", gatetest.Expired)
		rotate(g.Token(testkit.Claims{"exp": g.Now().Add(3 * time.Hour).Unix()})).Check("outlives its successor", gatetest.Forbidden)

		next := rotate(token).Lasting(2 * time.Hour)
		if next.Refresh != "" || next.Scope != "a b" {
			t.Errorf("refresh token %q, scope %q", next.Refresh, next.Scope)
		}
		g.Get(next.Access).WantForwarded("X-Authgate-Source: default", "X-Authgate-User: alice")
		g.Get(token).Want(gatetest.Passed)
		g.Exchange(next.Access, nil).Check("a successor", gatetest.BadRequest)

		g.Advance(10 * time.Second)
		g = g.Restart(settings)
		if again := rotate(token).Issued(); strings.Split(again.Access, ".")[1] != strings.Split(next.Access, ".")[1] {
			t.Error("the repeated successor has other claims")
		}
		g.Advance(time.Second)
		rotate(token).Want(alreadyRotated)
		g = g.Restart(settings)
		rotate(token).Want(alreadyRotated)

		g.Advance(time.Hour - 11*time.Second)
		last := rotate(next.Access).Lasting(90 * time.Minute)
		rotate(last.Access).Check("max_session", gatetest.Forbidden)
	})
}
