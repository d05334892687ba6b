package claims_test

import (
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/base/claims"
)

func TestOpenTakesOnlyAWholeObjectOrArray(t *testing.T) {
	lists := func(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }
	around := func(claim string) claims.Set {
		return claims.Set(` { "a":1, "b" : { "c":"{}", "c": ` + claim + ` }, "c":"{}" }`)
	}
	for text, opens := range map[string]bool{
		`{"x":"\""}`: true, ` [1] `: true, lists(30): true,
		lists(31): false, lists(5000): false, ``: false, `text`: false, `1e3`: false, `null`: false, `"{}"`: false,
		`{"x":1`: false, `{"x":1,}`: false, `{},"role":"root"`: false, `{}},"role":{"root":1`: false,
	} {
		sent := around(claims.Quote(text))
		want := sent
		if opens {
			want = around(text)
		}
		if got := sent.Open("b.c").Open("a").Open("absent"); got != want {
			t.Errorf("%.40s gave %.200s", text, got)
		}
	}
}

// FuzzOpen expects valid claims in which nothing but the named claim has changed.
func FuzzOpen(f *testing.F) {
	f.Add(` {"a":"[1]", "b":{"c":"{\"d\":1}"}}`, "b.c")
	f.Add(`{"a.b":"{}","a":{"b":"[]"},"\u0061.b":" [ ] "}`, "a.b")
	f.Fuzz(func(t *testing.T, text, path string) {
		sent, err := claims.Parse(text)
		if err != nil {
			return
		}
		opened := sent.Open(path)
		if _, err := claims.Parse(string(opened)); err != nil {
			t.Fatalf("%s: %v", opened, err)
		}
		if opened != sent && opened.Get(path).JSON() != strings.TrimSpace(sent.Get(path).Str()) {
			t.Fatalf("%s became %s", sent, opened)
		}
		sent.Each(func(name string, _ claims.Value) {
			if !strings.HasPrefix(path, name) && opened.Member(name).JSON() != sent.Member(name).JSON() {
				t.Fatalf("%s has changed in %s", name, opened)
			}
		})
	})
}
