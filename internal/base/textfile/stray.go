package textfile

import (
	"fmt"
	"unicode"
	"unicode/utf8"
)

// strayCause names a character that comes with text from a web page or a word
// processor, and looks like one that a format takes. It is empty for any other.
func strayCause(char rune) string {
	switch {
	case char == '\u00a0' || char == '\u202f' || char == '\u2007':
		return fmt.Sprintf("there is a no-break space (%U): type an ordinary space in its place", char)
	case char >= utf8.RuneSelf && unicode.IsSpace(char):
		return fmt.Sprintf("there is an unusual space (%U): type an ordinary space in its place", char)
	case unicode.Is(unicode.Cf, char):
		return fmt.Sprintf("there is an invisible character (%U): remove it", char)
	case '‘' <= char && char <= '„':
		return "there is a curly quote: type a straight one in its place"
	}
	return ""
}

// Edge says how a value starts or ends in something that cannot be seen, as in
// "ends in a space". It is empty if the value does not, or is not text.
func Edge(value string) string {
	if !utf8.ValidString(value) {
		return ""
	}
	first, _ := utf8.DecodeRuneInString(value)
	last, _ := utf8.DecodeLastRuneInString(value)
	if name := unseen(last); name != "" {
		return "ends in " + name
	}
	if name := unseen(first); name != "" {
		return "starts with " + name
	}
	return ""
}

func unseen(char rune) string {
	switch {
	case char == '\n' || char == '\r':
		return "a line break or a blank line"
	case char == '\t':
		return "a tab"
	case unicode.IsSpace(char):
		return "a space"
	case unicode.Is(unicode.Cf, char):
		return "an invisible character"
	}
	return ""
}
