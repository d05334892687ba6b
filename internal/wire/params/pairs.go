package params

import (
	"net/http"
	"net/textproto"
	"regexp"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/wire/upstream"
)

// In returns the first of the names that a query or a form has, as it was sent.
func (names Names) In(pairs string) (sent string, found bool) {
	for pair := range strings.SplitSeq(pairs, "&") {
		for part := range strings.SplitSeq(pair, ";") {
			if sent = nameOf(part); names.Has(sent) {
				return sent, true
			}
		}
	}
	return "", false
}

// Remove takes the names out of a query. All else keeps its bytes and its order.
func (names Names) Remove(query string) string {
	if _, found := names.In(query); !found {
		return query
	}
	kept := make([]byte, 0, len(query)+1)
	for pair := range strings.SplitSeq(query, "&") {
		separator := byte('&')
		for part := range strings.SplitSeq(pair, ";") {
			if !names.Has(nameOf(part)) {
				kept, separator = append(append(kept, separator), part...), ';'
			}
		}
	}
	return string(kept[min(1, len(kept)):])
}

// HideIn reports whether a pair has one of the names, if only after one of these separators.
func (names Names) HideIn(pair, separators string) bool {
	for part := range strings.FieldsFuncSeq(pair, func(c rune) bool { return strings.ContainsRune(separators, c) }) {
		if names.Has(nameOf(part)) {
			return true
		}
	}
	return names.Has(nameOf(pair))
}

// RemoveCookies takes out the cookies with these names, but for the first that is called keep.
func (names Names) RemoveCookies(header http.Header, keep string) {
	var kept []string
	changed := false
	for _, line := range header["Cookie"] {
		for pair := range strings.SplitSeq(line, ";") {
			switch pair = textproto.TrimString(pair); {
			case keep != "" && nameOf(pair) == keep:
				keep = ""
			case names.HideIn(pair, " \t,"):
				changed = true
				continue
			}
			kept = append(kept, pair)
		}
	}
	if changed && len(kept) == 0 {
		delete(header, "Cookie")
	} else if changed {
		header["Cookie"] = []string{strings.Join(kept, "; ")}
	}
}

func nameOf(pair string) string {
	name, _, _ := strings.Cut(pair, "=")
	return name
}

var valueOrLongName = regexp.MustCompile(`=[^&]+|[^&=]{20,}(&|$)`)

// WithoutValues hides all of a query that could be a credential.
func WithoutValues(query string) string {
	return valueOrLongName.ReplaceAllStringFunc(query, func(hidden string) string {
		switch {
		case hidden[0] == '=':
			return "=..."
		case strings.HasSuffix(hidden, "&"):
			return "...&"
		}
		return "..."
	})
}

// Among returns the pairs of a query that have one of the names, decoded and sorted.
func (names Names) Among(query string) (pairs []string) {
	for pair := range strings.SplitSeq(query, "&") {
		if names.HideIn(pair, ";") {
			// Go would skip a pair with a semicolon, so it must not equal one that has it encoded.
			name, value, _ := strings.Cut(strings.NewReplacer("+", " ", ";", "\x00;").Replace(pair), "=")
			pairs = append(pairs, upstream.Decode(name)+"="+upstream.Decode(value))
		}
	}
	slices.Sort(pairs)
	return pairs
}
