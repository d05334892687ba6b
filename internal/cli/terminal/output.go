// Package terminal owns the text that crosses a command line: what is safe to
// print, and how a pasted credential is read.
package terminal

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
)

// Printable escapes what a terminal would act on or hide, as Go does in a string.
func Printable(text string) string {
	var out strings.Builder
	for _, r := range text {
		if strconv.IsPrint(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return out.String()
}

// PrintableJSON escapes what JSON leaves as it is and a terminal acts on, such
// as the controls from U+007F and those of text direction.
func PrintableJSON(text string) string {
	var out strings.Builder
	out.Grow(len(text))
	for _, r := range text {
		if strconv.IsPrint(r) {
			out.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	return out.String()
}
