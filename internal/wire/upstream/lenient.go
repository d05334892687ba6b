package upstream

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/authgate/authgate/internal/base/headername"
)

// MaxOverrides bounds the work for one request.
const MaxOverrides = 8

// OtherMethods lists what some upstream would take for the request's method.
func OtherMethods(r *http.Request) (methods []string) {
	add := func(list string) {
		for method := range strings.SplitSeq(list, ",") {
			if method = strings.TrimSpace(method); method != "" && len(methods) <= MaxOverrides {
				methods = append(methods, strings.ToUpper(method))
			}
		}
	}
	if r.Method != strings.ToUpper(r.Method) {
		add(r.Method)
	}
	for name, values := range r.Header {
		if headername.IsAny(name, headername.MethodOverrides) {
			add(strings.Join(values, ","))
		}
	}
	for pair := range strings.FieldsFuncSeq(r.URL.RawQuery, func(c rune) bool { return c == '&' || c == ';' }) {
		name, value, _ := strings.Cut(pair, "=")
		// PHP drops leading spaces from a name, and reads a dot as "_".
		if headername.Is(strings.TrimLeft(Decode(name), "+ "), "-method") {
			add(Decode(strings.ReplaceAll(value, "+", " ")))
		}
	}
	return methods
}

// Decode undoes percent-encoding. It leaves broken escapes as they are, as lenient servers do.
func Decode(text string) string { return DecodeWhere(text, func(byte) bool { return true }) }

// DecodeWhere is Decode for some bytes only.
func DecodeWhere(text string, wanted func(byte) bool) string {
	if !strings.Contains(text, "%") {
		return text
	}
	decoded := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		c := text[i]
		if c == '%' && i+2 < len(text) {
			if value, err := strconv.ParseUint(text[i+1:i+3], 16, 8); err == nil && wanted(byte(value)) {
				c, i = byte(value), i+2
			}
		}
		decoded = append(decoded, c)
	}
	return string(decoded)
}
