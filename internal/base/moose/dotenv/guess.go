package dotenv

import (
	"regexp"
	"strings"
)

var (
	looseName    = regexp.MustCompile(`^[\t\p{Zs}]*(?:export[ \t]+)?([\w.]+)[ \t]*[=:]`)
	looseComment = regexp.MustCompile(`[ \t]#.*`)
	looseSpecial = regexp.MustCompile(`(?s)\\.?|"|\$\w+`)
)

// guess reads a statement that dotenvy refuses as most other readers do: the
// value is what stands in quotes, or else the rest of the line.
func (p *parser) guess(text string) Statement {
	line := text[:lineEnd(text, 0)]
	nothing := Statement{Source: line}
	match := looseName.FindStringSubmatch(line)
	if match == nil {
		return nothing
	}
	s := Statement{Source: line, Name: match[1]}
	written := strings.TrimSpace(looseComment.ReplaceAllString(line[len(match[0]):], ""))
	if written != "" && (written[0] == '"' || written[0] == '\'') {
		start := len(match[0]) + strings.IndexByte(line[len(match[0]):], written[0])
		end := closingQuote(text, start)
		if end == len(text) {
			return nothing
		}
		s.Source = text[:lineEnd(text, end)]
		if after := strings.TrimSpace(s.Source[end+1:]); after != "" && after[0] != '#' {
			return nothing
		}
		if written = text[start+1 : end]; text[start] == '\'' {
			s.Value.Text = written
			return s
		}
	}
	var err error
	if s.Value, err = p.value(`"` + looseSpecial.ReplaceAllStringFunc(written, respell) + `"`); err != nil {
		return nothing
	}
	return s
}

// closingQuote returns the position of the quote that closes the one at start,
// or the length of text.
func closingQuote(text string, start int) int {
	for at := start + 1; at < len(text); at++ {
		switch text[at] {
		case text[start]:
			return at
		case '\\':
			at++
		}
	}
	return len(text)
}

// respell writes a piece of a value as dotenvy needs it within double quotes.
func respell(piece string) string {
	switch {
	case piece[0] == '$':
		return "${" + piece[1:] + "}"
	case len(piece) == 2 && strings.IndexByte(escapes, piece[1]) >= 0:
		return piece
	}
	return `\` + piece
}
