package dotenv

import (
	"errors"
	"strings"
	"unicode"
	"unicode/utf8"
)

// What may follow a backslash, and what each stands for.
const (
	escapes   = `\'"$ n`
	unescaped = `\'"$ ` + "\n"
)

var (
	errSpace          = errors.New("the value has a space: put it in quotes")
	errEscape         = errors.New(`a backslash starts no known escape: write \\, or put the value in single quotes`)
	errOpenBrace      = errors.New("a ${ is not closed: close it with }, or put the value in single quotes")
	errQuoteAfterName = errors.New("a quote directly after $NAME is taken as text: write ${NAME}")
)

// valueBuilder is a value while it is being read.
type valueBuilder struct {
	Value
	text strings.Builder
}

// value reads what stands after the "=".
func (p *parser) value(rest string) (Value, error) {
	var v valueBuilder
	quoted, unclosed := false, errOpenQuote
	for rest != "" {
		char := rest[0]
		rest = rest[1:]
		switch {
		case char == '"':
			quoted = !quoted
		case char == '\'' && !quoted:
			literal, after, closed := strings.Cut(rest, "'")
			if !closed {
				return Value{}, errOpenQuote
			}
			v.text.WriteString(literal)
			rest = after
		case (char == ' ' || char == '\t') && !quoted:
			if !strings.HasPrefix(strings.TrimLeft(rest, " \t"), "#") {
				return Value{}, errSpace
			}
			rest = ""
		case char == '\\' && rest == "": // dotenvy drops it
		case char == '\\':
			at := strings.IndexByte(escapes, rest[0])
			if at < 0 {
				return Value{}, errEscape
			}
			v.text.WriteByte(unescaped[at])
			rest = rest[1:]
		case char == '$' && strings.HasPrefix(rest, "{"):
			name, after, closed := strings.Cut(rest[1:], "}")
			if !closed {
				return Value{}, errOpenBrace
			}
			p.substitute(&v, name)
			rest = after
		case char == '$':
			after := strings.TrimLeftFunc(rest, inBareName)
			p.substitute(&v, rest[:len(rest)-len(after)])
			rest = after
			// Whatever ends the name is text, be it a quote or a space.
			if next, size := utf8.DecodeRuneInString(rest); next != '$' {
				if next == '"' {
					unclosed = errQuoteAfterName
				}
				v.text.WriteString(rest[:size])
				rest = rest[size:]
			}
		default:
			v.text.WriteByte(char)
		}
	}
	if quoted {
		return Value{}, unclosed
	}
	v.Text = v.text.String()
	return v.Value, nil
}

// inBareName is Rust's is_alphanumeric, so $A_B means ${A}_B.
func inBareName(char rune) bool {
	return unicode.In(char, unicode.Letter, unicode.Number, unicode.Other_Alphabetic)
}

func (p *parser) substitute(v *valueBuilder, name string) {
	found, set := p.outer(name)
	if !set {
		found, set = p.above[name]
	}
	v.Refers = true
	v.Incomplete = v.Incomplete || !set || found.Incomplete
	if p.expanded += len(found.Text); p.expanded <= maxExpanded {
		v.text.WriteString(found.Text)
	}
}
