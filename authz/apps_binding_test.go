package authz_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

func clientAt(address, agent, device string) []string {
	return []string{peer(address), "User-Agent: " + agent, "X-Device-Id: " + device}
}

func TestEveryGrantBindsWhatTheAppNames(t *testing.T) {
	home := clientAt("192.0.2.10", "browser/1", "phone-1")
	moved := map[string][]string{
		"ip":         clientAt("192.0.2.11", "browser/1", "phone-1"),
		"user_agent": clientAt("192.0.2.10", "browser/2", "phone-1"),
		"device":     clientAt("192.0.2.10", "browser/1", "phone-2"),
	}
	for _, parts := range [][]string{nil, {"ip"}, {"user_agent"}, {"device"}, {"ip", "user_agent", "device"}} {
		onEachStore(t, func(t *testing.T, s storage) {
			g := start(t, s.apps(t, boundTo(parts...)))
			for grant, o := range map[string]outcome{
				"upgrade":            g.upgrade(nil, home...),
				"vouched":            g.vouch(fields{"user_id": "bob"}, home...),
				"named":              g.vouch(fields{"user_id": "bob", "client_ip": "192.0.2.10", "user_agent": "browser/1 ", "device_id": " phone-1"}),
				"renewal":            g.renew(g.upgrade(nil, home...).issued(), nil, home...),
				"child":              g.child(g.upgrade(nil, home...).issued(), nil, home...),
				"exchange":           g.exchange(g.token(nil), nil, home...),
				"client credentials": g.clientCredentials(nil, home...),
			} {
				token := o.issued().Access
				from := func(client []string) outcome {
					return g.do(bodyRequest("GET /auth/verify", "", append(client, bearer(token))...))
				}
				for part, client := range moved {
					want := answered
					if slices.Contains(parts, part) {
						want = mismatch
					}
					from(home).check(fmt.Sprint(grant, parts), answered)
					from(client).check(fmt.Sprint(grant, parts, "other ", part), want)
					from(client).check(fmt.Sprint(grant, parts, "again other ", part), want)
				}
			}
		})
	}
}

func TestAddressesCompareByNetwork(t *testing.T) {
	g := start(t, fileStorage(t).apps(t, boundTo("ip")))
	for _, row := range [][3]string{
		{"2001:db8:0:1::1", "2001:db8:0:1:ffff::2", passed},
		{"2001:db8:0:1::1", "2001:db8:0:0::1", mismatch},
		{"::ffff:192.0.2.5", "192.0.2.5", passed},
		{"::ffff:192.0.2.5", "::ffff:192.0.2.6", mismatch},
	} {
		g.use(g.upgrade(nil, peer(row[0])).issued().Access, peer(row[1]), "X-Forwarded-For: "+row[0]).check(row[1], row[2])
		g.use(g.vouch(fields{"client_ip": row[0]}).issued().Access, peer(row[1])).check("named "+row[1], row[2])
	}
}

func TestRenewalRoamsButKeepsTheDevice(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t, boundTo("ip", "user_agent", "device")))
		home, away := clientAt("192.0.2.10", "browser/1", "phone-1"), clientAt("198.51.100.7", "browser/2", "phone-1")
		tokens := g.upgrade(nil, home...).issued()
		g.use(tokens.Access, away...).want(mismatch)
		for _, device := range []string{"phone-2", ""} {
			other := clientAt("192.0.2.10", "browser/1", device)
			g.renew(tokens, nil, other...).want(mismatch)
			g.child(tokens, nil, other...).want(mismatch)
			g.call("token", fields{"grant_type": "refresh_token", "refresh_token": tokens.Refresh}, other...).want(invalidGrant)
		}
		child := g.child(tokens, nil, away...).issued()
		g.use(child.Access, away...).want(passed)
		g.use(child.Access, home...).want(mismatch)
		g.use(tokens.Access, home...).want(passed)

		// Only a backend may name the client.
		tokens = g.renew(tokens, fields{"client_ip": "192.0.2.10", "user_agent": "browser/1"}, away...).issued()
		g.use(tokens.Access, away...).want(passed)
		g.use(tokens.Access, home...).want(mismatch)
	})
}

func TestGrantWithoutADeviceIsRefused(t *testing.T) {
	g := start(t, fileStorage(t).apps(t, boundTo("device")))
	g.upgrade(nil).check("upgrade", badRequest)
	g.upgrade(fields{"device_id": " "}).check("blank", badRequest)
	g.vouch(fields{"user_id": "bob"}).check("vouched", badRequest)
	g.clientCredentials(nil).check("client credentials", badRequest)
	g.exchange(g.token(nil), nil).check("exchange", badRequest)
	token := g.upgrade(fields{"device_id": "d"}).issued().Access
	g.use(token, "X-Device-Id: d").want(passed)
	g.use(token).want(mismatch)
}

func TestBindingAddedLaterNeedsARenewal(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t))
		tokens := g.upgrade(nil).issued()
		g = g.reloadWith(s.apps(t, boundTo("device")))
		g.use(tokens.Access).want(mismatch)
		g.child(tokens, nil, "X-Device-Id: a").want(mismatch)
		g.renew(tokens, nil).want(badRequest)
		tokens = g.renew(tokens, nil, "X-Device-Id: a").issued()
		g.use(tokens.Access, "X-Device-Id: a").want(passed)
		g.renew(tokens, nil, "X-Device-Id: b").want(mismatch)
	})
}

func TestTokensCarryKeyedDigestsOfTheClient(t *testing.T) {
	g := start(t, fileStorage(t).apps(t, boundTo("ip", "user_agent", "device")))
	seen := map[any]bool{}
	for range 2 {
		got := testkit.ClaimsOf(t, g.upgrade(nil, clientAt("192.0.2.10", "browser/1", "phone 1")...).issued().Access)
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
