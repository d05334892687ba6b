package dotenv

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

func outer(name string) (Value, bool) {
	value, found := map[string]Value{"OUT": {Text: "out"}, "EMPTY": {}, "PART": {Text: "p", Incomplete: true}}[name]
	return value, found
}

func mustParse(t *testing.T, text string) []Statement {
	t.Helper()
	statements, err := Parse(text, outer)
	if err != nil {
		t.Fatalf("%q: %v", text, err)
	}
	return statements
}

// summary writes each statement as line:name=value.
func summary(statements []Statement) string {
	var parts []string
	for _, s := range statements {
		parts = append(parts, fmt.Sprintf("%d:%s=%s", s.Line, s.Name, s.Value.Text))
	}
	return strings.Join(parts, "|")
}

var valid = []struct{ text, want string }{
	{"\n # it's\n\t\nA=1\n\nB=2", "4:A=1|6:B=2"},
	{" export\t_a.1 \u00a0= é \n", "1:_a.1=é"},
	{"export=1\nexport =2\nexported=3", "1:export=1|2:export=2|3:exported=3"},
	{"A=\nB= # c\nC=#c\nD=''", "1:A=|2:B=|3:C=|4:D="},
	{"A=api # a # b\nB=a#b=c\nC=1  # c\nD='1' # it's", "1:A=api|2:B=a#b=c|3:C=1|4:D=1"},
	{`A=a"b 'c"'d "e'`, `1:A=ab 'cd "e`},
	{"A=\"1\n# 2\"\nB='3\n\n4'\nC=5", "1:A=1\n# 2|3:B=3\n\n4|6:C=5"},
	{`A=\\\'\"\$\ \n.`, "1:A=\\'\"$ \n."},
	{`A="C:\\tmp\\"`, `1:A=C:\tmp\`},
	{`A='\t$OUT\\'`, `1:A=\t$OUT\\`},
	{"A=C:\\\nB=1", "1:A=C:|2:B=1"},
	{`A=$OUT/${OUT}$OUT$OUT`, "1:A=out/outoutout"},
	{"a_b=1\nA=${a_b}\nB=$OUT_b\nC=$OUTé.", "1:a_b=1|2:A=1|3:B=out_b|4:C=."},
	{"A=$OUT b\nB=$OUT # c\nC=$OUT\\t", "1:A=out b|2:B=out|3:C=out\\t"},
	{"A=a$\nB=${OUT:-b}\nC=$D\nD=1", "1:A=a|2:B=|3:C=|4:D=1"},
	{"A=1\nA=2\nB=$A", "1:A=1|2:A=2|3:B=1"},
	{"OUT=1\nEMPTY=2\nA=$OUT$EMPTY", "1:OUT=1|2:EMPTY=2|3:A=out"},
	{"A=1  # don't\nB=2\n# it's\nC=3", "1:A=1|4:C=3"},
}

func TestGrammar(t *testing.T) {
	for _, c := range valid {
		statements := mustParse(t, c.text)
		if got := summary(statements); got != c.want {
			t.Errorf("%q: got %q, want %q", c.text, got, c.want)
		}
		for _, s := range statements {
			if s.Fault != nil {
				t.Errorf("%q: line %d: %v", c.text, s.Line, s.Fault)
			}
		}
	}
}

var faulty = []struct {
	text  string
	fault error
	want  string
}{
	{"words\nB=2", errNotAssignment, "1:=|2:B=2"},
	{"export A", errNotAssignment, "1:="},
	{"set A=1", errNotAssignment, "1:="},
	{"A-B=1", errNotAssignment, "1:="},
	{"1A=1", errNotAssignment, "1:1A=1"},
	{"export A: '$OUT' # c", errNotAssignment, "1:A=$OUT"},
	{"A=my \"$OUT\" app # a # b\nB=$A", errSpace, `1:A=my "out" app|2:B=my "out" app`},
	{"A_B=1\nA=a $A_B", errSpace, "1:A_B=1|2:A=a 1"},
	{`A="a" b`, errSpace, "1:="},
	{`A=C:\tmp\n`, errEscape, "1:A=C:\\tmp\n"},
	{"A=\"a\\r\\\" # \nb\" # c\nB=2", errEscape, "1:A=a\\r\" # \nb|3:B=2"},
	{"A=it's\nB=2", errOpenQuote, "1:A=it's|2:B=2"},
	{"A=1  # it's\nB=2", errOpenQuote, "1:A=1|2:B=2"},
	{"A=\"a\nB=2", errOpenQuote, "1:=|2:B=2"},
	{"A=\"a\nB=2\nC=\"c\"", errOpenQuote, "1:=|2:B=2|3:C=c"},
	{`A='a\'`, errOpenQuote, "1:="},
	{`A='a\'b'`, errOpenQuote, `1:A=a\'b`},
	{`A="$OUT"`, errQuoteAfterName, "1:A=out"},
	{"A=${OUT", errOpenBrace, "1:="},
	{"A=1 ", errUnended, "1:A=1"},
	{`A=1\`, errUnended, `1:A=1\`},
}

func TestFaults(t *testing.T) {
	for _, c := range faulty {
		statements := mustParse(t, c.text)
		var faults []error
		for _, s := range statements {
			if s.Fault != nil {
				faults = append(faults, s.Fault)
			}
		}
		if got := summary(statements); got != c.want || len(faults) != 1 || !errors.Is(faults[0], c.fault) {
			t.Errorf("%q: got %q, %q, want %q, %q", c.text, got, faults, c.want, c.fault)
		}
	}
}

func TestReferences(t *testing.T) {
	for text, want := range map[string]Value{
		`A='$B'\$B`:     {Text: "$B$B"},
		"A=$EMPTY":      {Refers: true},
		"B=\nA=$B":      {Refers: true},
		"A=$B$OUT":      {Text: "out", Refers: true, Incomplete: true},
		"A=$PART":       {Text: "p", Refers: true, Incomplete: true},
		"B=b$C\nA=${B}": {Text: "b", Refers: true, Incomplete: true},
		"A=a b$C":       {Text: "a b", Refers: true, Incomplete: true},
	} {
		statements := mustParse(t, text)
		if got := statements[len(statements)-1].Value; got != want {
			t.Errorf("%q: got %+v, want %+v", text, got, want)
		}
	}
}

func TestBounds(t *testing.T) {
	doubling := "A0=ab\n"
	for i := range 25 {
		doubling += fmt.Sprintf("A%d=$A%d$A%[2]d\n", i+1, i)
	}
	for name, c := range map[string]struct{ text, want string }{
		"doubling":   {doubling, "too much text"},
		"statements": {strings.Repeat("A=\n", maxStatements+1), "over 20000 lines"},
	} {
		if _, err := Parse(c.text, outer); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
}

func TestOneValueStopsGrowing(t *testing.T) {
	p := parser{outer: outer, above: map[string]Value{"A": {Text: strings.Repeat("a", 1<<20)}}}
	if value, _ := p.value(strings.Repeat("$A", 32)); len(value.Text) > maxExpanded {
		t.Errorf("got %d bytes", len(value.Text))
	}
}

func FuzzParse(f *testing.F) {
	for _, c := range valid {
		f.Add(c.text)
	}
	for _, c := range faulty {
		f.Add(c.text)
	}
	quote := strings.NewReplacer(`\`, `\\`, `"`, `\"`, `$`, `\$`)
	f.Fuzz(func(t *testing.T, text string) {
		statements, err := Parse(text, outer)
		if err != nil {
			return
		}
		lines, next := strings.SplitAfter(text, "\n"), 1
		for _, s := range statements {
			if s.Line < next || !strings.HasPrefix(strings.Join(lines[s.Line-1:], ""), s.Source) || s.Name == "" && s.Fault == nil {
				t.Fatalf("%+v is empty, or not at its line", s)
			}
			next = s.Line + max(1, strings.Count(s.Source, "\n"))
		}
		again := mustParse(t, `A="`+quote.Replace(text)+`"`)
		if len(again) != 1 || again[0].Fault != nil || again[0].Value.Text != text {
			t.Fatalf("in quotes, it comes back as %+v", again)
		}
	})
}
