package test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

// keyCommand runs a command that prints a key of the keys file.
func keyCommand(t *testing.T, s *harness.Server, args ...string) string {
	var made struct{ Key string }
	harness.Must(t, json.Unmarshal([]byte(s.Operate(t, "", append(args, "--json", "--file", "keys.toml")...)), &made))
	return made.Key
}

// issueKeys writes the keys file. It returns a key with a shared limit, and keys to use before the freeze.
func issueKeys(t *testing.T, s *harness.Server, f *frozenStore) (limited string, used []string) {
	old, oldHash := harness.NewAPIKey(t)
	reader, readerHash := harness.NewAPIKey(t)
	limited, limitedHash := harness.NewAPIKey(t)
	unknown, _ := harness.NewAPIKey(t)
	s.Write("keys.toml", harness.KeyTable("old", oldHash)+"expires = 2020-01-31\n"+
		harness.KeyTable("limited", limitedHash)+`rate_limit = ["20/s", { rate = "1/d", shared = true, status = 503 }]`+"\n"+
		harness.KeyTable("reader", readerHash)+"roles = [\"reader\"]\nscopes = [\"reports:read\"]\nexpires = "+
		time.Now().Add(3*time.Minute).UTC().Format(time.RFC3339)+"\n")
	const held = "a-key-that-a-client-already-held"
	s.Operate(t, held, "keygen", "--stdin", "--name", "held", "--file", "keys.toml")
	f.expect("a key from keygen", harness.CallingWith(keyCommand(t, s, "keygen", "--name", "made")), 200, "")
	f.expect("a key of another form", harness.CallingWith(held), 200, "")
	f.expect("a key with roles and scopes", harness.CallingWith(reader), 200, "")
	f.expect("an expired key", harness.CallingWith(old), 401, "key_expired")
	f.expect("an unknown key", harness.CallingWith(unknown), 401, "invalid_credential")

	first := keyCommand(t, s, "keys", "add", "acme", "--prefix", "acme", "--claim", "plan=gold", "--claim", "regions=eu", "--claim", "regions=us",
		"--role", "writer", "--from-ip", "127.0.0.0/8", "--rate-limit", "600/m", "--note", "Acme's nightly import", "--expires", "90d")
	second := keyCommand(t, s, "keys", "rotate", "acme", "--grace", "0")
	current := keyCommand(t, s, "keys", "rotate", "acme", "--grace", "3m")
	f.expect("a retired key whose grace is over", harness.CallingWith(first), 401, "key_expired")
	f.expect("a retired key in its grace", harness.CallingWith(second), 200, "")
	f.expect("the key that replaced it", harness.CallingWith(current), 200, "")
	f.expect("it, from another address", harness.CallingWith(current), 403, "forbidden").From = "192.0.2.1"
	return limited, []string{reader, second}
}

// issueCounts uses up an allowance of each kind of caller, since each kind has its own key in the store.
func issueCounts(t *testing.T, s *harness.Server, f *frozenStore, limitedKey, otherKey string) {
	usedUp := func(name string, r harness.Request, status int) {
		s.Do(t, r).Passed(t)
		f.expect("the shared limit of "+name, r, status, "rate_limited").Counted = true
	}
	quota := func(path, credential string) harness.Request {
		return harness.Request{Path: "/quota/" + path, Bearer: credential}
	}
	of := func(tenant string) harness.Request {
		return quota("tenant", harness.Token(t, testkit.Claims{"tenant": tenant}))
	}
	usedUp("a key", harness.CallingWith(limitedKey), 503)
	usedUp("a key on a route", quota("caller", otherKey), 429)
	usedUp("a user", quota("caller", harness.Token(t, nil)), 429)
	usedUp("a JWT without a user", quota("caller", harness.Token(t, testkit.Claims{"sub": nil})), 429)
	usedUp("an anonymous session", quota("caller", s.Granted(t, harness.Upgrading()).Access), 429)
	usedUp("an address", quota("address", ""), 429)
	s.PassesAll(t, of("acme"), of("acme"), of("globex"))
	usedUp("a tenant", of("acme"), 429)
	f.expect("a tenant who has used a part", of("globex"), 200, "").Counted = true
}
