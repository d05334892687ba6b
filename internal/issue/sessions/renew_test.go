package sessions_test

import (
	"encoding/base64"
	"strings"
	"sync"
	"testing"
	"time"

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
