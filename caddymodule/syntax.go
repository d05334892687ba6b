package caddymodule

import (
	"cmp"
	"encoding"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/names"
)

// line is one option with its arguments and its block.
type line struct {
	token caddyfile.Token
	args  []string
	block []*line
	// step is the line's part of a loaderr path.
	step string
	// inline has the arguments that may be options, misplaced on the opening line.
	inline []string
}

func readLine(d *caddyfile.Dispenser) *line {
	l := &line{token: d.Token(), args: d.RemainingArgs()}
	for nesting := d.Nesting(); d.NextBlock(nesting); {
		l.block = append(l.block, readLine(d))
	}
	return l
}

// fail puts err, which may be nil, at the line. The dispenser's own errors are
// of no use: they repeat the last token, which may be a secret.
func (l *line) fail(err error) error {
	if err == nil {
		return nil
	}
	d := caddyfile.NewDispenser([]caddyfile.Token{l.token})
	d.Next()
	return d.WrapErr(err)
}

// find returns the line that is nearest to a loaderr path.
func (l *line) find(path string) *line {
	for _, inner := range l.block {
		if rest, ok := strings.CutPrefix(path, inner.step); ok && inner.step != "" && (rest == "" || rest[0] == '/') {
			return inner.find(rest)
		}
	}
	return l
}

// option is one entry of a block's grammar.
type option struct {
	// usage starts with the name, and fixes what the line may have: "<a>" is a
	// required argument, "[a]" an optional one, "..." any more, "{" a block.
	usage   string
	repeats bool
	apply   func(*line) error
}

func (o option) name() string {
	name, _, _ := strings.Cut(o.usage, " ")
	return name
}

func (o option) example() string { return strings.Replace(o.usage, " {", " { ... }", 1) }

func (o option) fits(l *line) bool {
	least, most, block := 0, 0, false
	for _, word := range strings.Fields(o.usage)[1:] {
		if block = word == "{"; block {
			break
		}
		if most++; word[0] != '[' {
			least++
		}
		if strings.Contains(word, "...") {
			most += len(l.args)
		}
	}
	return least <= len(l.args) && len(l.args) <= most && (block || len(l.block) == 0)
}

// parseBlock applies the lines of l's block.
func (l *line) parseBlock(grammar ...option) error {
	if err := l.checkInline(grammar); err != nil {
		return err
	}
	seen := map[string]int{}
	for _, inner := range l.block {
		name := inner.token.Text
		o, err := lookUp(name, l.token.Text, grammar)
		switch {
		case err != nil:
			return inner.fail(err)
		case seen[name] > 0 && !o.repeats:
			return inner.fail(fmt.Errorf("%s stands twice: keep one line", name))
		case !o.fits(inner) && len(inner.args) > 1 && strings.HasSuffix(o.usage, " {"):
			return inner.fail(fmt.Errorf("wrong arguments for %s: write `%s ... }`, with each option on a line of its own inside the block", name, o.usage))
		case !o.fits(inner):
			return inner.fail(fmt.Errorf("wrong arguments for %s: write `%s`", name, o.example()))
		}
		// An empty value would read as "not set", as when {$NAME} is not.
		for _, arg := range inner.args {
			if arg == "" {
				return inner.fail(fmt.Errorf("%s has an empty argument: write a value, or set the variable that it comes from", name))
			}
		}
		if inner.step = "/" + name; o.repeats {
			inner.step += "/" + strconv.Itoa(seen[name])
		}
		seen[name]++
		if err := o.apply(inner); err != nil {
			return err
		}
	}
	return nil
}

// checkInline refuses an option that has arguments and stands on the opening line.
func (l *line) checkInline(grammar []option) error {
	for i, word := range l.inline {
		o, err := lookUp(word, "", grammar)
		if err != nil {
			continue
		}
		// An optional argument is a truth value. Any other word may be a misspelt flag.
		hasArgument := i+1 < len(l.inline) && slices.Contains([]string{"true", "false"}, strings.ToLower(l.inline[i+1]))
		if !o.fits(new(line)) || hasArgument && o.fits(&line{args: l.inline[i+1 : i+2]}) {
			return l.fail(fmt.Errorf("%s: %s with arguments needs a block: end this line with {, write `%s` on the next, and close the block with } on a line of its own",
				l.token.Text, word, o.example()))
		}
	}
	return nil
}

func lookUp(name, block string, grammar []option) (option, error) {
	for _, o := range grammar {
		if o.name() == name {
			return o, nil
		}
	}
	var known []string
	for _, o := range grammar {
		known = append(known, o.name())
	}
	return option{}, fmt.Errorf("unknown option %s in %s: choose from %s",
		cmp.Or(names.Printable(name), "(not shown, in case it is a secret)"), block, strings.Join(known, ", "))
}

func once(usage string, apply func(*line) error) option { return option{usage, false, apply} }

func many(usage string, apply func(*line) error) option { return option{usage, true, apply} }

func flag(usage string, to *bool) option {
	return once(usage, func(*line) error { *to = true; return nil })
}

func text[T ~string](usage string, to *T) option {
	return once(usage, func(l *line) error { *to = T(l.args[0]); return nil })
}

func list(usage string, to *[]string) option {
	return once(usage, func(l *line) error { *to = l.args; return nil })
}

func value(usage string, to encoding.TextUnmarshaler) option {
	return once(usage, func(l *line) error { return l.unmarshal(to) })
}

// duration refuses zero, which would read as "not set".
func duration(usage string, to *config.Duration) option {
	return once(usage, func(l *line) error {
		if err := l.unmarshal(to); err != nil || *to != 0 {
			return err
		}
		return l.fail(errors.New(l.token.Text + ": write more than zero, or leave the line out for the default"))
	})
}

func (l *line) unmarshal(to encoding.TextUnmarshaler) error {
	if err := to.UnmarshalText([]byte(l.args[0])); err != nil {
		return l.fail(fmt.Errorf("%s: %w", l.token.Text, err))
	}
	return nil
}

func (l *line) count(to *int) error {
	n, err := strconv.ParseInt(l.args[0], 10, 32)
	if *to = int(n); err != nil || n < 1 {
		return l.fail(errors.New(l.token.Text + ": write a whole number of 1 or more"))
	}
	return nil
}

// arg returns an optional argument.
func (l *line) arg(i int) string {
	if i < len(l.args) {
		return l.args[i]
	}
	return ""
}

// grow appends a zero element and returns it.
func grow[T any](list *[]T) *T {
	*list = append(*list, *new(T))
	return &(*list)[len(*list)-1]
}
