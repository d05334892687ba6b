// Package dotenv owns the grammar of env files, which is that of Rust's dotenvy
// 0.15, since Moose reads them with it. dotenvy gives up at its first fault;
// this package marks the fault and reads on. No error or fault quotes the file.
package dotenv

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
)

const (
	// A few dozen lines like B=$A$A would fill any memory.
	maxExpanded   = 16 << 20
	maxStatements = 20_000

	// space is what Rust takes for white space.
	space = `[\s\v\x{85}\p{Z}]`
)

var (
	errNotAssignment = errors.New("this is not NAME=value: start the line with the name, or a comment with #, and put double quotes around a value of several lines")
	errExpansion     = errors.New("the $VARIABLES expand to too much text: look for values that repeat each other")

	assignment = regexp.MustCompile(`^` + space + `*(?:export` + space + `+)?([A-Za-z_][\w.]*)` + space + `*=` + space + `*`)
)

// Value is a variable's text, with its references filled in.
type Value struct {
	Text string
	// Refers says that the value was written with a $VARIABLE in it.
	Refers bool
	// Incomplete says that one was not set, here or in a value that it names.
	Incomplete bool
}

// Statement is a line that is neither blank nor a comment, or several lines
// that a quote joins.
type Statement struct {
	Line   int    // the first one, counted from 1
	Source string // as written, so it may hold a secret
	Name   string // empty if the statement sets nothing, and then Fault is set
	Value  Value
	// Fault is why dotenvy refuses the statement. Name and Value are then what
	// its writer evidently meant, if that can be told.
	Fault error
}

// Lookup finds a variable that was set before the file is read.
type Lookup func(name string) (Value, bool)

type parser struct {
	outer    Lookup
	above    map[string]Value // the first value of each name
	expanded int              // bytes that references have asked for
}

// Parse returns the statements of text, whose lines end in "\n". Nothing is
// ever overwritten, so a $VARIABLE is asked of outer, and then means the first
// statement of that name.
func Parse(text string, outer Lookup) ([]Statement, error) {
	p := parser{outer: outer, above: map[string]Value{}}
	var statements []Statement
	for line := 1; text != ""; {
		s := p.statement(text)
		s.Line = line
		if s.Name != "" || s.Fault != nil {
			statements = append(statements, s)
		}
		switch {
		case p.expanded > maxExpanded:
			return nil, fmt.Errorf("line %d: %w", line, errExpansion)
		case len(statements) > maxStatements:
			return nil, fmt.Errorf("the file has over %d lines: check that it is the right file", maxStatements)
		}
		if _, set := p.above[s.Name]; !set && s.Name != "" {
			p.above[s.Name] = s.Value
		}
		line += strings.Count(s.Source, "\n")
		text = text[len(s.Source):]
	}
	return statements, nil
}

// statement reads the start of text. Its Source is never empty.
func (p *parser) statement(text string) Statement {
	line := text[:lineEnd(text, 0)]
	if content := strings.TrimSpace(line); content == "" || content[0] == '#' {
		return Statement{Source: line}
	}
	source, code, err := split(text)
	s := Statement{Source: source}
	if err == nil {
		s.Name, s.Value, err = p.assignment(code)
	}
	if err != nil {
		s = p.guess(text)
		s.Fault = err
	}
	return s
}

func (p *parser) assignment(code string) (string, Value, error) {
	match := assignment.FindStringSubmatch(code)
	if match == nil {
		return "", Value{}, errNotAssignment
	}
	written := strings.TrimRightFunc(code[len(match[0]):], unicode.IsSpace)
	if strings.HasPrefix(written, "#") {
		written = ""
	}
	value, err := p.value(written)
	return match[1], value, err
}

// lineEnd returns the position after the line in which at lies.
func lineEnd(text string, at int) int {
	if n := strings.IndexByte(text[at:], '\n'); n >= 0 {
		return at + n + 1
	}
	return len(text)
}
