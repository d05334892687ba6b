package apikey

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/base/keyhash"
)

func TestTermsInTheFile(t *testing.T) {
	old := hashFor("old").String()
	const both = `"rate_limits":[{"rate":"5/1s"},{"rate":"9/1d","shared":true,"status":503}]`
	for text, want := range map[string]string{
		`from_ip = ["10.0.0.0/8", " ::1 "]`:            `"from_ip":["10.0.0.0/8","::1"]`,
		`note = " Für Bob "`:                           `"note":" Für Bob "`,
		`prefix = "acme_live"`:                         `"Prefix":"acme_live"`,
		`rate_limit = "5/s"`:                           `"rate_limits":[{"rate":"5/1s"}]`,
		`rate_limit = { rate = "9/d", shared = true }`: `"rate_limits":[{"rate":"9/1d","shared":true}]`,
		`rate_limit = ["5/s", { rate = "9/d", shared = true, status = 503 }]`:                                   both,
		`rate_limit = [{ rate = "5/s" }, { rate = "9/d", shared = true, status = 503 }]`:                        both,
		"[[keys.a.rate_limit]]\nrate = '5/s'\n[[keys.a.rate_limit]]\nrate = '9/d'\nshared = true\nstatus = 503": both,
		`retired = { "` + old + `" = 2030-01-31T12:00:00Z }`:                                                    `"Retired":[{"Hash":"` + old + `","Until":"2030-01-31T12:00:00Z"}]`,
		"[keys.a.retired]\n" + old + " = 2030-01-31":                                                            `"Until":"2030-01-31T00:00:00Z"`,
	} {
		keys, err := parse(entry("a") + text)
		if got, _ := json.Marshal(keys); err != nil || !strings.Contains(string(got), want) {
			t.Errorf("%s: got %s, %v", text, got, err)
		}
	}
}

func TestMistakesInTermsNameTheCauseAndNoKey(t *testing.T) {
	plain := keyhash.Generate()
	retired := func(hash any, end string) string { return fmt.Sprintf("retired = { %q = %s }\n", hash, end) }
	const noRate, noPrefix = "rate_limit: write a rate", "prefix: write up to 32"
	for _, row := range [][2]string{
		{`from_ip = "10.0.0.1"`, "from_ip: write a list"},
		{`from_ip = []`, "from_ip: the list is empty"},
		{`from_ip = ["` + plain + `"]`, "from_ip: value 1 is no address"},
		{`note = 1`, "note: write a text"},
		{`note = "` + strings.Repeat("x", 501) + `"`, "500 characters"},
		{`prefix = 1`, "prefix: write a text"},
		{`prefix = ""`, noPrefix},
		{`prefix = "acme_"`, noPrefix},
		{`prefix = "a.b"`, noPrefix},
		{`prefix = "` + strings.Repeat("x", 33) + `"`, noPrefix},
		{`rate_limit = 5`, noRate},
		{`rate_limit = nan`, noRate},
		{`rate_limit = []`, noRate},
		{`rate_limit = "` + plain + `"`, noRate},
		{`rate_limit = { rate = "5/s", share = true }`, `"share" is unknown`},
		{`rate_limit = { shared = true }`, "no limit unless one is named"},
		{`rate_limit = { rate = "5/s", per = "tenant" }`, "counts that key alone"},
		{`rate_limit = { rate = "5/s", status = 200 }`, "429 or 503"},
		{`rate_limit = ["5/s", "6/s"]`, "keep one"},
		{"rate_limit = ['5/s']\nrate_limit = ['6/m']", "twice"},
		{"rate_limit = [{ rate = '5/s' }]\nrate_limit = [{ rate = '6/m' }]", "twice"},
		{"rate_limit = ['5/s']\n[[keys.a.rate_limit]]\nrate = '6/m'", "line 4"},
		{"rate_limit = [{ rate = '5/s' }]\n[[keys.a.rate_limit]]\nrate = '6/m'", "line 4"},
		{"rate_limit = { rate = '5/s', rate = '6/m' }", "line 3"},
		{"rate_limit.rate = '5/s'\nrate_limit.rate = '6/m'", "line 4"},
		{`retired = ["x"]`, "retired: write a table"},
		{retired(hashFor("old"), "2030-01-31T12:00:00"), "no zone"},
		{retired(hashFor("old"), "true"), "not a date"},
		{retired(plain, "2030-01-31"), "hash 2: this looks like a plain key"},
		{retired(hashFor("a"), "2030-01-31"), "in hashes too"},
		{retired(hashFor("b"), "2030-01-31") + entry("b"), "is in [keys.a] too"},
	} {
		if _, err := parse(entry("a") + row[0]); err == nil || !strings.Contains(err.Error(), row[1]) || strings.Contains(err.Error(), plain[:16]) {
			t.Errorf("%s: got %v, want %q", row[0], err, row[1])
		}
	}
}

func TestKeysThatDifferOnlyInTermsKeepTheirOwn(t *testing.T) {
	terms := []string{"", `from_ip = ["10.0.0.1"]`, `from_ip = ["10.0.0.2"]`, `rate_limit = "1/s"`, `rate_limit = "1/m"`, `rate_limit = { rate = "1/m", shared = true }`}
	var text string
	for i, line := range terms {
		text += entry(fmt.Sprint(i)) + line + "\n"
	}
	keys, err := parse(text)
	check(t, err)
	table, err := NewTable(keys, false)
	check(t, err)
	seen := map[string]bool{}
	for i, line := range terms {
		got := table.Lookup(hashFor(fmt.Sprint(i)))[0].Terms
		if (got == nil) != (line == "") || seen[fmt.Sprint(got)] {
			t.Errorf("%s: got %v", line, got)
		}
		seen[fmt.Sprint(got)] = true
	}
}

func TestAHashThatAKeyRepeatsStandsOnce(t *testing.T) {
	keys, err := parse(fmt.Sprintf("[keys.a]\nhashes = [%q, %[1]q]", hashFor("a")))
	check(t, err)
	if table, err := NewTable(keys, false); err != nil || len(table.Lookup(hashFor("a"))) != 1 {
		t.Errorf("got %v, %v", table, err)
	}
}
