package test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/authgate/authgate/test/harness"
)

// speller makes queries and JSON in which the pinned names are spelled in many ways.
type speller struct{ *rand.Rand }

func (s speller) oneOf(choices ...string) string { return choices[s.IntN(len(choices))] }

// rarely is empty five times in six.
func (s speller) rarely(choices ...string) string {
	if s.IntN(6) > 0 {
		return ""
	}
	return s.oneOf(choices...)
}

// several joins up to most parts.
func (s speller) several(most int, part func() string, separators ...string) (text string) {
	for i := range s.IntN(most + 1) {
		if i > 0 {
			text += s.oneOf(separators...)
		}
		text += part()
	}
	return text
}

// respell swaps some of a name's letters for their look-alikes, and escapes some.
func (s speller) respell(name string, alike map[rune][]string, escape func(rune) string) (spelled string) {
	for _, c := range name {
		switch n := s.IntN(24); {
		case n < 2:
			spelled += escape(c)
		case n == 2:
			spelled += strings.ToUpper(string(c))
		case n < 10 && alike[c] != nil:
			spelled += s.oneOf(alike[c]...)
		default:
			spelled += string(c)
		}
	}
	return spelled
}

func (s speller) pair() string {
	name := s.oneOf("a", "b[]", "user", "user_ids", "a[user_id]", "%zz", "")
	if s.IntN(5) < 2 {
		name = s.rarely("+", "%20", "%09", "?", "[", "%00", "%EF%BB%BF", "#", "x") +
			s.respell("user_id", map[rune][]string{'_': {".", "+", "%20", "[", "%5B", "%2e", "-", "_", "_"}}, func(c rune) string {
				return fmt.Sprintf(s.oneOf("%%%02x", "%%%02X", "%%%02x", "%%u%04x", "%%25%02x"), c)
			}) + s.rarely("[]", "[0]", "[a][b]", "%5B%5D", "[", "]", "[]x", "%00", "%00x", "+", "%", "#")
	}
	return name + s.oneOf("=forged", "=forged", "=forged", "", "=", "==", "=%", "=a%26user_id%3Dforged", "%3Dforged", "=a#")
}

func (s speller) pairs() string { return s.several(5, s.pair, "&", "&", "&", ";", "&&", "&amp;") }

func (s speller) key(name string) string {
	alike := map[rune][]string{'s': {"s", "s", "ſ"}, 'k': {"k", "\u212a", `\u212a`}, 'I': {"i", "I", "ı", "İ"}}
	spelled := s.respell(name, alike, func(c rune) string { return fmt.Sprintf(s.oneOf(`\u%04x`, `\u%04X`), c) })
	return `"` + spelled + s.rarely(`\u0000`, " ", `\"`, `\\`, "s") + `"` + s.rarely(" ", "\t") + ":"
}

func (s speller) value() string {
	return s.oneOf(`"forged"`, `"forged"`, "null", "7", "1e2", `["forged"]`, `{"userId":"forged","kind":"forged"}`, `"\",\"userId\":\"forged"`, `"}\\"`, "\"\u2028\"")
}

func (s speller) event() string {
	inner := func() string { return s.key(s.oneOf("kind", "kind", "a")) + s.value() }
	return "{" + s.several(4, func() string {
		switch s.IntN(8) {
		case 0, 1:
			return s.key("context") + "{" + s.several(3, inner, ",") + "}"
		case 2:
			return s.key("context") + s.oneOf("null", s.value())
		}
		return s.key(s.oneOf("userId", "userId", "userId", "context.kind", "a")) + s.value()
	}, ",", ", ") + "}"
}

// body returns JSON or NDJSON, which is sometimes broken, and how many events it has.
func (s speller) body() (text string, lines bool, events int) {
	all := make([]string, 1+s.IntN(3))
	for i := range all {
		all[i] = s.event()
	}
	switch s.IntN(3) {
	case 0:
		text, all = strings.ReplaceAll(all[0], ", ", ",\n"), all[:1]
	case 1:
		text = "[" + strings.Join(all, s.oneOf(",", ",\n")) + "]"
	default:
		text, lines = strings.Join(all, s.oneOf("\n", "\r\n", "\n\n")), true
	}
	return text + s.rarely("\n", " ", "\n", ",", "{}", "//"), lines, len(all)
}

// generatedCase is a request, and what each reader must find if it passes.
type generatedCase struct {
	kind  string
	query string
	body  string
	lines bool
	want  []any
}

func (s speller) generate(kind string) generatedCase {
	c := generatedCase{kind: kind, want: []any{"acme"}}
	switch kind {
	case "query":
		c.query = s.pairs()
	case "form":
		c.query, c.body = s.pairs(), s.pairs()
	default:
		var events int
		c.body, c.lines, events = s.body()
		c.want = slices.Repeat([]any{"acme", "tenant"}, events)
	}
	return c
}

// input is the case as readers get it, with this query and body.
func (c generatedCase) input(query, body string) readerInput {
	switch {
	case c.kind != "json":
		return readerInput{Query: query, Form: body}
	case c.lines:
		return readerInput{JSON: slices.DeleteFunc(strings.Split(body, "\n"), func(line string) bool { return strings.TrimSpace(line) == "" })}
	}
	return readerInput{JSON: []string{body}}
}

func TestPinsAreAllThatReadersFind(t *testing.T) {
	t.Parallel()
	key, block := tenantKey(t, "acme")
	// Without the debug log and the access log, which would take most of the time.
	s := harness.StartServer(t, strings.Replace(harness.GlobalOptions, "debug", "", 1)+"http://:{$PORT} {\n"+harness.Guarded(block+`
		route /query /form {
			pin query user_id {claim.tenant}
		}
		route /json {
			pin json userId {claim.tenant}
			pin json context.kind tenant
		}`)+"\n}")

	const perKind = 1000
	random := speller{rand.New(rand.NewPCG(1, 2))}
	var passed []generatedCase
	var pinned, unpinned []readerInput
	for _, kind := range []string{"query", "form", "json"} {
		before := len(passed)
		for range perKind {
			c := random.generate(kind)
			r := posting("/"+kind, formType, c.body).As(key)
			if kind == "json" {
				r = r.With("Content-Type", jsonType)
			}
			out, err := s.Build(r, strings.NewReader(c.body))
			harness.Must(t, err)
			out.URL.RawQuery = c.query // as it is, even with a #
			got, err := s.Send(fmt.Sprintf("%q with %q", c.query, c.body), out)
			harness.Must(t, err)
			if got.Status == http.StatusBadRequest && got.Seen == nil {
				continue
			}
			_, query, _ := strings.Cut(got.Passed(t).Target, "?")
			passed, pinned, unpinned = append(passed, c), append(pinned, c.input(query, got.Body)), append(unpinned, c.input(c.query, c.body))
		}
		if count := len(passed) - before; count < perKind/3 {
			t.Errorf("%s: only %d of %d cases have passed", kind, count, perKind)
		}
	}

	// The same cases as they were sent show that each reader can be misled.
	misled := map[string]int{}
	for language, all := range readInEachLanguage(t, slices.Concat(pinned, unpinned)) {
		for i, c := range passed {
			for reader, found := range all[i] {
				if !reflect.DeepEqual(found, c.want) {
					t.Fatalf("%s's %s finds %q in %q, which was sent as %q", language, reader, found, pinned[i], unpinned[i])
				}
				misled[language+"'s "+reader] += min(1, strings.Count(fmt.Sprint(all[len(passed)+i][reader]), "forged"))
			}
		}
	}
	for _, reader := range slices.Sorted(maps.Keys(misled)) {
		if misled[reader] < 50 {
			t.Errorf("only %d cases would have misled %s", misled[reader], reader)
		}
	}
}
