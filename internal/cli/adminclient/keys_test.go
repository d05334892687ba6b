package adminclient_test

import (
	"fmt"
	"io"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/cli/adminclient"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

const usedKey = "a-key-that-clients-already-hold"

func serveKeys(t testing.TB, file string) (*gatetest.Gate, *adminclient.Client) {
	g := gatetest.Start(t, config.Gateway{APIKeysFile: gatetest.WriteFile(t, "", "keys.toml", file)})
	server := httptest.NewServer(authz.Admin(g.Gateway))
	t.Cleanup(server.Close)
	return g, adminclient.New("tcp", server.Listener.Addr().String(), time.Minute)
}

func listKeys(t *testing.T, client *adminclient.Client, l adminclient.KeyListing) (stdout, stderr string) {
	t.Helper()
	var out, warn strings.Builder
	if err := client.ListKeys(t.Context(), l, &out, &warn); err != nil {
		t.Fatal(err)
	}
	return out.String(), warn.String()
}

func hashOf(digit string) string { return strings.Repeat(digit, 40) }

func TestKeysAreListedEscaped(t *testing.T) {
	used := gatetest.HashOf(t, usedKey)
	g, client := serveKeys(t, gatetest.KeyTable("acme", used, fmt.Sprintf(`roles = ["a,b", "é", "\u001b[2J"]
note = "two\nlines\u009b\u202e"
retired = { %s = 2030-01-02, %s = 2029-12-31 }
`, hashOf("0"), hashOf("f")))+gatetest.KeyTable("old", hashOf("1"), "expires = 2030-01-01\nroles = ['"+strings.Repeat("x", 65)+"']\n"))
	g.Advance(90 * time.Second)
	g.MustAdmit(gatetest.Request("GET /", gatetest.Bearer(usedKey)))

	const counted = "Uses are counted since 2030-01-01T00:00:00Z. Without a store, a restart forgets them.\n"
	want := `NAME  HASH      STATE            ROLES              EXPIRES               LAST USED             NOTE
acme  00000000  retired          "a,b",é,"\x1b[2J"  2030-01-02T00:00:00Z  never                 "two\nlines\u009b\u202e"
acme  ` + used[:8] + `  active           "a,b",é,"\x1b[2J"  never                 2030-01-01T00:01:00Z  "two\nlines\u009b\u202e"
acme  ffffffff  retired,expired  "a,b",é,"\x1b[2J"  2029-12-31T00:00:00Z  never                 "two\nlines\u009b\u202e"
old   11111111  expired          ` + strings.Repeat("x", 65) + `  2030-01-01T00:00:00Z  never                 -
` + counted
	if stdout, stderr := listKeys(t, client, adminclient.KeyListing{}); stdout != want || stderr != "" {
		t.Errorf("got\n%s%s", stdout, stderr)
	}
	stdout, stderr := listKeys(t, client, adminclient.KeyListing{JSON: true})
	want = `{"name":"acme","hash":"` + used[:8] + `","roles":["a,b","é","\u001b[2J"],"note":"two\nlines\u009b\u202e","last_used":"2030-01-01T00:01:00Z"}`
	if lines := strings.Split(stdout, "\n"); len(lines) != 5 || lines[1] != want || strings.Count(stdout, "last_used") != 1 || stderr != counted {
		t.Errorf("got\n%s%s", stdout, stderr)
	}
}

func TestAKeyInUseNeverLooksUnused(t *testing.T) {
	g, client := serveKeys(t, gatetest.KeyTable("idle", hashOf("1"), "")+gatetest.KeyTable("used", gatetest.HashOf(t, usedKey), ""))
	g.Advance(59 * time.Second)
	g.MustAdmit(gatetest.Request("GET /", gatetest.Bearer(usedKey)))
	listing := adminclient.KeyListing{JSON: true, UnusedFor: new(config.Duration(time.Hour))}
	for _, step := range []struct {
		after time.Duration
		names string
		warns bool
	}{{0, "idle", true}, {time.Hour - time.Second, "idle", false}, {2 * time.Second, "idle used", false}} {
		g.Advance(step.after)
		stdout, stderr := listKeys(t, client, listing)
		if names := strings.Join(regexp.MustCompile(`\b(idle|used)\b`).FindAllString(stdout, -1), " "); names != step.names || strings.Contains(stderr, "Warning: uses are known only since") != step.warns {
			t.Errorf("%+v: got\n%s%s", step, stdout, stderr)
		}
	}
}

func BenchmarkListKeys100000(b *testing.B) {
	var file strings.Builder
	for i := range 100_000 {
		file.WriteString(gatetest.KeyTable(fmt.Sprint("caller-", i), fmt.Sprintf("%040x", i), "roles = ['reader']\nexpires = 2040-01-31\nnote = 'ops at a customer'\n"))
	}
	_, client := serveKeys(b, file.String())
	for name, listing := range map[string]adminclient.KeyListing{"table": {}, "json": {JSON: true}} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if err := client.ListKeys(b.Context(), listing, io.Discard, io.Discard); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
