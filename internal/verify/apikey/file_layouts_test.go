package apikey

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

// layout writes keys in the ways that TOML allows.
type layout struct {
	*rapid.T
	newline  string
	comments int
}

type pair struct {
	name string
	// value is empty for a table.
	value string
	table []pair
}

func (l *layout) oneOf(texts ...string) string { return rapid.SampledFrom(texts).Draw(l.T, "") }
func (l *layout) maybe() bool                  { return rapid.Bool().Draw(l.T, "") }

func (l *layout) comment() string {
	l.comments++
	return fmt.Sprintf("# <%d> %s", l.comments, l.oneOf("", `"`, "'''", "[keys.a]", "}, ]"))
}

// gap stands inside brackets and braces.
func (l *layout) gap() string { return l.oneOf("", " ", "\n  ", " "+l.comment()+"\n") }

func (l *layout) name(path ...string) string {
	words := make([]string, len(path))
	for i, word := range path {
		words[i] = l.oneOf(word, `"`+word+`"`, "'"+word+"'", fmt.Sprintf(`"\u%04x%s"`, word[0], word[1:]))
	}
	return strings.Join(words, l.oneOf(".", " . "))
}

func (l *layout) enclosed(opening string, items []string, closing string) string {
	for i, item := range items {
		if opening += l.gap() + item + l.gap(); i < len(items)-1 || l.maybe() {
			opening += ","
		}
	}
	return opening + l.gap() + closing
}

// assignments writes a pair whole, or as one dotted name for each of its members.
func (l *layout) assignments(p pair, path ...string) (texts []string) {
	if path = append(slices.Clone(path), p.name); len(p.table) > 0 && l.maybe() {
		for _, member := range p.table {
			texts = append(texts, l.assignments(member, path...)...)
		}
		return texts
	}
	if p.value == "" {
		for _, member := range p.table {
			texts = append(texts, l.assignments(member)...)
		}
		p.value = l.enclosed("{", texts, "}")
	}
	return []string{l.name(path...) + l.oneOf("=", " = ", "\t=  ") + p.value}
}

func (l *layout) lines(statements ...string) (text string) {
	for _, statement := range statements {
		text += l.oneOf("", "  ", "\t") + statement + l.oneOf("", " "+l.comment()) + "\n"
	}
	return text
}

func (l *layout) key(name string) pair {
	var hashes []string
	for i := range rapid.IntRange(1, 3).Draw(l.T, "hashes") {
		quote := l.oneOf(`"`, "'", `"""`, "'''")
		hashes = append(hashes, quote+hashFor(fmt.Sprint(name, "/", i)).String()+quote)
	}
	retired := pair{name: "retired"}
	for i := range rapid.IntRange(0, 3).Draw(l.T, "retired") {
		hash := hashFor(fmt.Sprint(name, "/old", i)).String()
		retired.table = append(retired.table, pair{name: l.oneOf(hash, strings.ToUpper(hash)), value: l.oneOf("2020-01-01", "2030-02-01 10:00:00+02:00", `"2029-12-31"`)})
	}
	fields := []pair{{name: "hashes", value: l.enclosed("[", hashes, "]")}}
	for _, field := range []pair{
		retired,
		{name: "claims", table: []pair{{name: "hashes", value: "'x'"}, {name: "retired", value: `["}", "]"]`}}},
		{name: "expires", value: l.oneOf("2030-01-20", "2030-01-01 20:00:00-05:00")},
		{name: "prefix", value: "'old'"},
		{name: "rate_limit", value: `[{ rate = "5/s" }, "9/d"]`},
		{name: "note", value: l.oneOf(`"\\"`, `"\" #"`, `'\'`, `""`, "'''\n[keys.a]\nhashes = []'''''", "\"\"\"\\\n  \\\"\"\" ]\"\"\"\"")},
	} {
		if l.maybe() {
			fields = append(fields, field)
		}
	}
	return pair{name: name, table: rapid.Permutation(fields).Draw(l.T, "order")}
}

// block is a piece of the file. Its owner is a key's name, or empty.
type block struct{ owner, text string }

func (l *layout) file() []block {
	blocks, tables, late := []block{{"", l.oneOf("", "\ufeff") + l.comment() + "\n"}}, []block{}, []block{}
	keys := rapid.Permutation([]pair{l.key("a"), l.key("ab"), l.key("keys")}).Draw(l.T, "keys")
	outer := []string{"keys"}
	switch l.oneOf("dotted", "header", "inline") {
	case "inline":
		return append(blocks, block{"a", l.lines(l.assignments(pair{name: "keys", table: keys})...)})
	case "header":
		blocks, outer = append(blocks, block{"", l.lines("[" + l.name("keys") + "]")}), nil
	}
	for _, key := range keys {
		between := block{"", l.comment() + "\n"}
		if l.maybe() {
			blocks = append(blocks, between, block{key.name, l.lines(l.assignments(key, outer...)...)})
			continue
		}
		text := l.lines("[" + l.name("keys", key.name) + "]")
		for _, field := range key.table {
			if field.value != "" || l.maybe() {
				text += l.lines(l.assignments(field)...)
				continue
			}
			own := l.lines("[ " + l.name("keys", key.name, field.name) + " ]")
			for _, member := range field.table {
				own += l.lines(l.assignments(member)...)
			}
			late = append(late, block{key.name, own}, block{"", l.comment() + "\n"})
		}
		tables = append(tables, between, block{key.name, text})
	}
	return slices.Concat(blocks, tables, late)
}

// An edit checks its own meaning, so success says that no layout is misread or refused.
func TestEveryLayoutCanBeEdited(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		l := &layout{T: rt}
		l.newline = l.oneOf("\n", "\r\n", "\r")
		var before string
		blocks := l.file()
		for i := range blocks {
			blocks[i].text = strings.ReplaceAll(blocks[i].text, "\n", l.newline)
			before += blocks[i].text
		}
		if _, err := parseFile("", []byte(before)); err != nil {
			rt.Fatalf("%v in\n%s", err, before)
		}
		r := Rotation{Now: func() time.Time { return noon }, Prefix: l.oneOf("", "new")}
		if l.maybe() {
			r.Grace, r.Expires = day, noon.Add(90*day)
		}
		path := newFile(t, "")
		for action, edit := range map[string]func() error{
			"add":    func() error { return AddToFile(path, "b", hashFor("b")) },
			"remove": func() error { return Remove(t.Context(), path, "a") },
			"rotate": func() error { _, err := Rotate(t.Context(), path, "a", r); return err },
		} {
			write(t, path, before)
			if err := edit(); err != nil {
				rt.Fatalf("%s: %v in\n%s", action, err, before)
			}
			after := contentOf(t, path)
			rest, found := after, false
			for _, b := range blocks {
				if b.owner == "a" {
					continue
				}
				if _, rest, found = strings.Cut(rest, b.text); !found {
					rt.Fatalf("%s lost %q of\n%s\nin\n%s", action, b.text, before, after)
				}
			}
			if strings.ContainsAny(strings.ReplaceAll(after, l.newline, ""), "\r\n") {
				rt.Fatalf("%s mixed line ends: %q", action, after)
			}
			// Only a pruned hash takes its comments along.
			if action == "add" || action == "rotate" && !strings.Contains(before, "2020-") {
				for _, comment := range regexp.MustCompile(`# <\d+>`).FindAllString(before, -1) {
					if !strings.Contains(after, comment) {
						rt.Fatalf("%s lost %s of\n%s\nin\n%s", action, comment, before, after)
					}
				}
			}
		}
	})
}

func contentOf(t *testing.T, path string) string {
	content, err := os.ReadFile(path)
	check(t, err)
	return string(content)
}
