package jsonset

import (
	"bytes"
	"fmt"
	"strings"
)

// maxDepth bounds the recursion.
const maxDepth = 512

// Fault says why a body is not such JSON. It quotes nothing of the body.
type Fault struct {
	Line int
	What string
}

func (f *Fault) Error() string { return fmt.Sprintf("line %d %s", f.Line, f.What) }

// scanner checks the grammar of RFC 8259. Its methods start at a value's first
// byte, end behind its last, and report whether it is sound.
type scanner struct {
	text []byte
	at   int
	// breaks counts the line breaks that have been skipped.
	breaks int
	err    error
}

func (s *scanner) fail(what string) bool {
	s.err = &Fault{1 + bytes.Count(s.text[:s.at], []byte("\n")), what}
	return false
}

func (s *scanner) unexpected(wanted string) bool {
	if s.at == len(s.text) {
		return s.fail("ends before its JSON does")
	}
	return s.fail("is not JSON: " + wanted + " is missing")
}

// next skips white space, and returns the byte after it, or 0 at the end.
func (s *scanner) next() byte {
	for ; s.at < len(s.text); s.at++ {
		switch c := s.text[s.at]; {
		case c > ' ':
			return c
		case c == '\n' || c == '\r':
			s.breaks++
		case c != ' ' && c != '\t':
			return c
		}
	}
	return 0
}

func (s *scanner) take(c byte) bool {
	if s.at < len(s.text) && s.text[s.at] == c {
		s.at++
		return true
	}
	return false
}

// open enters an object or an array, and reports whether it has anything in it.
func (s *scanner) open(closer byte) (more bool) {
	s.at++
	s.next()
	return !s.take(closer)
}

// onward steps from one item to the next, or out.
func (s *scanner) onward(closer byte) (more, ok bool) {
	if s.next(); s.take(',') {
		s.next()
		return true, true
	}
	return false, s.take(closer) || s.unexpected("a comma or a closing bracket")
}

// key returns a member's name in its quotes, and stops at its value.
func (s *scanner) key() (quoted []byte, ok bool) {
	start := s.at
	if s.next() != '"' {
		return nil, s.unexpected("a name in double quotes")
	}
	if !s.string() {
		return nil, false
	}
	quoted = s.text[start:s.at]
	if s.next(); !s.take(':') {
		return nil, s.unexpected("a colon")
	}
	s.next()
	return quoted, true
}

func (s *scanner) value(depth int) bool {
	switch c := s.next(); c {
	case '"':
		return s.string()
	case '{', '[':
		return s.container(c, depth)
	case 't':
		return s.word("true")
	case 'f':
		return s.word("false")
	case 'n':
		return s.word("null")
	}
	return s.number()
}

func (s *scanner) container(opener byte, depth int) bool {
	if depth >= maxDepth {
		return s.fail("is nested more than 512 deep")
	}
	closer, ok := opener+2, true // as ASCII has them
	for more := s.open(closer); more; more, ok = s.onward(closer) {
		if opener == '{' {
			_, ok = s.key()
		}
		if !ok || !s.value(depth+1) {
			return false
		}
	}
	return ok
}

func (s *scanner) word(word string) bool {
	if !bytes.HasPrefix(s.text[s.at:], []byte(word)) {
		return s.unexpected("a value")
	}
	s.at += len(word)
	return true
}

func (s *scanner) number() bool {
	if s.take('-'); !s.take('0') && !s.digits() {
		return s.unexpected("a value")
	}
	if s.take('.') && !s.digits() {
		return s.unexpected("a digit")
	}
	if s.take('e') || s.take('E') {
		_ = s.take('+') || s.take('-')
		return s.digits() || s.unexpected("a digit")
	}
	return true
}

func (s *scanner) digits() bool {
	start := s.at
	for s.at < len(s.text) && s.text[s.at]-'0' <= 9 {
		s.at++
	}
	return s.at > start
}

func (s *scanner) string() bool {
	for s.at++; ; {
		text, at := s.text, s.at
		for at < len(text) && text[at] != '"' && text[at] != '\\' && text[at] >= ' ' {
			at++
		}
		switch s.at = at; {
		case s.take('"'):
			return true
		case !s.take('\\'):
			return s.unexpected("a closing quote, or the escape of a control character,")
		case !s.escape():
			return s.fail("has an escape that JSON does not know")
		}
	}
}

func (s *scanner) escape() bool {
	length, allowed := 1, `"\/bfnrt`
	if s.take('u') {
		length, allowed = 4, "0123456789abcdefABCDEF"
	}
	for ; length > 0 && s.at < len(s.text) && strings.IndexByte(allowed, s.text[s.at]) >= 0; length-- {
		s.at++
	}
	return length == 0
}
