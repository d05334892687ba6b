package dotenv

import (
	"errors"
	"unicode"
)

var (
	errOpenQuote = errors.New("a quote is not closed: close it, or remove it if it stands in a comment")
	errUnended   = errors.New("the file ends in a space or a backslash: add a line break")
)

// split returns the first statement of text, and its code: the part before a
// comment. dotenvy decides this before it reads the value, by slightly other
// rules, and those decide which lines Moose sees.
func split(text string) (source, code string, err error) {
	var quote rune
	var escaped, afterSpace bool
	for at, char := range text {
		wasAfterSpace := afterSpace
		afterSpace = false
		switch {
		case char == '\n' && quote == 0:
			return text[:at+1], text[:at], nil
		case escaped:
			escaped = false
		case char == '\\': // within single quotes too
			escaped = true
		case quote != 0:
			if char == quote {
				quote = 0
			}
		case char == '"' || char == '\'':
			quote = char
		case char == '#' && wasAfterSpace:
			return text[:lineEnd(text, at)], text[:at], nil
		case unicode.IsSpace(char):
			// Spaces cancel in pairs, so after two of them a quote in a
			// comment still opens.
			afterSpace = !wasAfterSpace
		}
	}
	switch {
	case quote != 0:
		err = errOpenQuote
	case escaped || afterSpace:
		err = errUnended
	}
	return text, text, err
}
