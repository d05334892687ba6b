package sessions_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestEveryGrantBindsWhatTheAppNames(t *testing.T) {
	home := gatetest.ClientAt("192.0.2.10", "browser/1", "phone-1")
	moved := map[string][]string{
		"ip":         gatetest.ClientAt("192.0.2.11", "browser/1", "phone-1"),
		"user_agent": gatetest.ClientAt("192.0.2.10", "browser/2", "phone-1"),
		"device":     gatetest.ClientAt("192.0.2.10", "browser/1", "phone-2"),
	}
	for _, parts := range [][]string{nil, {"ip"}, {"user_agent"}, {"device"}, {"ip", "user_agent", "device"}} {
		gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
			g := gatetest.Start(t, s.Apps(t, gatetest.BoundTo(parts...)))
			for grant, o := range map[string]gatetest.Outcome{
				"upgrade":            g.Upgrade(nil, home...),
				"vouched":            g.Vouch(gatetest.Fields{"user_id": "bob"}, home...),
				"named":              g.Vouch(gatetest.Fields{"user_id": "bob", "client_ip": "192.0.2.10", "user_agent": "browser/1 ", "device_id": " phone-1"}),
				"renewal":            g.Renew(g.Upgrade(nil, home...).Issued(), nil, home...),
				"child":              g.Child(g.Upgrade(nil, home...).Issued(), nil, home...),
				"exchange":           g.Exchange(g.Token(nil), nil, home...),
				"client credentials": g.ClientCredentials(nil, home...),
			} {
				token := o.Issued().Access
				from := func(client []string) gatetest.Outcome {
					return g.Do(gatetest.BodyRequest("GET /auth/verify", "", append(client, gatetest.Bearer(token))...))
				}
				for part, client := range moved {
					want := gatetest.Answered
					if slices.Contains(parts, part) {
						want = gatetest.Mismatch
					}
					from(home).Check(fmt.Sprint(grant, parts), gatetest.Answered)
					from(client).Check(fmt.Sprint(grant, parts, "other ", part), want)
					from(client).Check(fmt.Sprint(grant, parts, "again other ", part), want)
				}
			}
		})
	}
}

func TestAddressesCompareByNetwork(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t, gatetest.BoundTo("ip")))
	for _, row := range [][3]string{
		{"2001:db8:0:1::1", "2001:db8:0:1:ffff::2", gatetest.Passed},
		{"2001:db8:0:1::1", "2001:db8:0:0::1", gatetest.Mismatch},
		{"::ffff:192.0.2.5", "192.0.2.5", gatetest.Passed},
		{"::ffff:192.0.2.5", "::ffff:192.0.2.6", gatetest.Mismatch},
	} {
		g.Use(g.Upgrade(nil, gatetest.Peer(row[0])).Issued().Access, gatetest.Peer(row[1]), "X-Forwarded-For: "+row[0]).Check(row[1], row[2])
		g.Use(g.Vouch(gatetest.Fields{"client_ip": row[0]}).Issued().Access, gatetest.Peer(row[1])).Check("named "+row[1], row[2])
	}
}

func TestRenewalRoamsButKeepsTheDevice(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t, gatetest.BoundTo("ip", "user_agent", "device")))
		home, away := gatetest.ClientAt("192.0.2.10", "browser/1", "phone-1"), gatetest.ClientAt("198.51.100.7", "browser/2", "phone-1")
		tokens := g.Upgrade(nil, home...).Issued()
		g.Use(tokens.Access, away...).Want(gatetest.Mismatch)
		for _, device := range []string{"phone-2", ""} {
			other := gatetest.ClientAt("192.0.2.10", "browser/1", device)
			g.Renew(tokens, nil, other...).Want(gatetest.Mismatch)
			g.Child(tokens, nil, other...).Want(gatetest.Mismatch)
			g.Call("token", gatetest.Fields{"grant_type": "refresh_token", "refresh_token": tokens.Refresh}, other...).Want(gatetest.InvalidGrant)
		}
		child := g.Child(tokens, nil, away...).Issued()
		g.Use(child.Access, away...).Want(gatetest.Passed)
		g.Use(child.Access, home...).Want(gatetest.Mismatch)
		g.Use(tokens.Access, home...).Want(gatetest.Passed)

		// Only a backend may name the client.
		tokens = g.Renew(tokens, gatetest.Fields{"client_ip": "192.0.2.10", "user_agent": "browser/1"}, away...).Issued()
		g.Use(tokens.Access, away...).Want(gatetest.Passed)
		g.Use(tokens.Access, home...).Want(gatetest.Mismatch)
	})
}

func TestGrantWithoutADeviceIsRefused(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t, gatetest.BoundTo("device")))
	g.Upgrade(nil).Check("upgrade", gatetest.BadRequest)
	g.Upgrade(gatetest.Fields{"device_id": " "}).Check("blank", gatetest.BadRequest)
	g.Vouch(gatetest.Fields{"user_id": "bob"}).Check("vouched", gatetest.BadRequest)
	g.ClientCredentials(nil).Check("client credentials", gatetest.BadRequest)
	g.Exchange(g.Token(nil), nil).Check("exchange", gatetest.BadRequest)
	token := g.Upgrade(gatetest.Fields{"device_id": "d"}).Issued().Access
	g.Use(token, "X-Device-Id: d").Want(gatetest.Passed)
	g.Use(token).Want(gatetest.Mismatch)
}

func TestBindingAddedLaterNeedsARenewal(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t))
		tokens := g.Upgrade(nil).Issued()
		g = g.ReloadWith(s.Apps(t, gatetest.BoundTo("device")))
		g.Use(tokens.Access).Want(gatetest.Mismatch)
		g.Child(tokens, nil, "X-Device-Id: a").Want(gatetest.Mismatch)
		g.Renew(tokens, nil).Want(gatetest.BadRequest)
		tokens = g.Renew(tokens, nil, "X-Device-Id: a").Issued()
		g.Use(tokens.Access, "X-Device-Id: a").Want(gatetest.Passed)
		g.Renew(tokens, nil, "X-Device-Id: b").Want(gatetest.Mismatch)
	})
}

func TestTokensCarryKeyedDigestsOfTheClient(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t, gatetest.BoundTo("ip", "user_agent", "device")))
	seen := map[any]bool{}
	for range 2 {
		got := testkit.ClaimsOf(t, g.Upgrade(nil, gatetest.ClientAt("192.0.2.10", "browser/1", "phone 1")...).Issued().Access)
		if text := fmt.Sprint(got); strings.Contains(text, "192.0.2") || strings.Contains(text, "browser/") || strings.Contains(text, "phone 1") {
			t.Errorf("the token shows its client: %s", text)
		}
		for _, digest := range got["authgate"].(map[string]any) {
			seen[digest] = true
		}
	}
	if len(seen) != 6 {
		t.Errorf("two sessions of one client have %d different digests, want 6", len(seen))
	}
}
