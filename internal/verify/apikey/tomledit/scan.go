package tomledit

import (
	"slices"
	"strconv"
	"strings"
)

// item is a [header], a name = value, or a member of a list.
type item struct {
	// path is its full name, of which the first depth words name what holds it.
	path  []string
	depth int
	// The text is [start:end], and ends in the value, which a header lacks.
	start, value, end int
	header            bool
	// inline is set inside brackets or braces, where commas may stand before and
	// after the item. An absent one is 0.
	inline                  bool
	commaBefore, commaAfter int
}

func (it item) within(path []string) bool { return startsWith(it.path, path) }

func startsWith(path, start []string) bool {
	return len(path) >= len(start) && slices.Equal(path[:len(start)], start)
}

// scanner splits valid TOML. On other text it ends too, with items that mean nothing.
type scanner struct {
	text string
	at   int
}

func (s *scanner) peek() byte {
	if s.at < len(s.text) {
		return s.text[s.at]
	}
	return 0
}

func (s *scanner) advance() { s.at = min(s.at+1, len(s.text)) }

func (s *scanner) skipSpaces() {
	for s.peek() == ' ' || s.peek() == '\t' {
		s.at++
	}
}

// skipBlank passes spaces, line ends and comments, and reports whether more follows.
func (s *scanner) skipBlank() bool {
	for s.at < len(s.text) {
		switch s.text[s.at] {
		case ' ', '\t', '\r', '\n':
			s.at++
		case '#':
			s.at = lineEnd(s.text, s.at)
		default:
			return true
		}
	}
	return false
}

// statements yields the items that begin a line, of which those before any header
// belong to table. An item's path holds only until the next item.
func (s *scanner) statements(table []string, yield func(item)) {
	path := append(make([]string, 0, 8), table...)
	for depth := len(table); s.skipBlank(); {
		if s.peek() != '[' {
			yield(s.pair(path[:depth]))
			continue
		}
		start := s.at
		for s.peek() == '[' {
			s.at++
		}
		path = s.name(path[:0])
		for depth = len(path); s.peek() == ']'; {
			s.at++
		}
		yield(item{path: path, start: start, value: s.at, end: s.at, header: true})
	}
}

// members returns the items of the list or inline table that is the value of outer.
func members(text string, outer item) (items []item) {
	s := scanner{text[:outer.end], outer.value}
	opening := s.peek()
	if opening != '[' && opening != '{' {
		return nil
	}
	s.at++
	for comma := 0; s.skipBlank() && s.peek() != ']' && s.peek() != '}'; {
		it := item{start: s.at, value: s.at}
		if opening == '{' {
			it = s.pair(slices.Clone(outer.path))
		} else {
			it.end = s.value()
		}
		if s.skipBlank(); s.peek() == ',' {
			it.commaAfter = s.at
			s.at++
		}
		it.inline, it.commaBefore, comma = true, comma, it.commaAfter
		items = append(items, it)
	}
	return items
}

func (s *scanner) pair(table []string) item {
	it := item{depth: len(table), start: s.at}
	it.path = s.name(table)
	s.advance() // the =
	s.skipSpaces()
	it.value = s.at
	it.end = s.value()
	return it
}

// name appends the words of a dotted name to path.
func (s *scanner) name(path []string) []string {
	for {
		s.skipSpaces()
		start := s.at
		var word string
		switch quote := s.peek(); quote {
		case '"':
			s.skipString()
			word, _ = strconv.Unquote(s.text[start:s.at]) // Go has the escapes of all printable letters
		case '\'':
			s.skipString()
			word = strings.Trim(s.text[start:s.at], "'")
		default:
			for isBare(rune(s.peek())) {
				s.at++
			}
			word = s.text[start:s.at]
		}
		path = append(path, word)
		if s.skipSpaces(); s.peek() != '.' {
			return path
		}
		s.at++
	}
}

func isBare(c rune) bool {
	return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '_' || c == '-'
}

// value passes one value and returns its end.
func (s *scanner) value() int {
	if first := s.peek(); first != '"' && first != '\'' && first != '[' && first != '{' {
		// A time may have a space in it.
		start := s.at
		for s.advance(); s.at < len(s.text) && strings.IndexByte(",]}#\r\n", s.peek()) < 0; {
			s.at++
		}
		return start + len(strings.TrimRight(s.text[start:s.at], " \t"))
	}
	for depth := 0; s.skipBlank(); {
		switch s.peek() {
		case '"', '\'':
			s.skipString()
		case '[', '{':
			depth, s.at = depth+1, s.at+1
		case ']', '}':
			depth, s.at = depth-1, s.at+1
		default:
			s.at++
		}
		if depth == 0 {
			break
		}
	}
	return s.at
}

func (s *scanner) skipString() {
	quote, closing := s.peek(), s.text[s.at:s.at+1]
	if rest := s.text[s.at:]; strings.HasPrefix(rest, `"""`) || strings.HasPrefix(rest, "'''") {
		closing = rest[:3]
	}
	for s.at += len(closing); s.at < len(s.text); s.advance() {
		switch c := s.text[s.at]; {
		case c == '\\' && quote == '"':
			s.advance()
		case c == quote && strings.HasPrefix(s.text[s.at:], closing):
			// A string of several lines may end in quotes of its own.
			for s.at += len(closing); len(closing) == 3 && s.peek() == quote; {
				s.at++
			}
			return
		}
	}
}

func lineStart(text string, at int) int { return strings.LastIndexAny(text[:at], "\r\n") + 1 }

// lineEnd is the place of the line break.
func lineEnd(text string, at int) int {
	if n := strings.IndexAny(text[at:], "\r\n"); n >= 0 {
		return at + n
	}
	return len(text)
}

func nextLine(text string, at int) int {
	if at = lineEnd(text, at); strings.HasPrefix(text[at:], "\r\n") {
		return at + 2
	}
	return min(at+1, len(text))
}
