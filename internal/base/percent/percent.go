// Package percent owns how a caller's values are written into headers and placeholders.
package percent

import "strings"

// Encoding says which bytes of a value are percent-encoded.
type Encoding func(c byte, outer bool) bool

var (
	// InHeader can be decoded again.
	InHeader Encoding = func(c byte, outer bool) bool { return c < ' ' || c >= 0x7f || c == '%' || c == ' ' && outer }
	// InPlaceholder is text for people and matchers, which may end up in a header.
	InPlaceholder Encoding = func(c byte, _ bool) bool { return c < ' ' || c == 0x7f }
)

// Text encodes one value.
func (e Encoding) Text(value string) string {
	const digits = "0123456789ABCDEF"
	var encoded []byte
	for i := range len(value) {
		c := value[i]
		if e(c, i == 0 || i == len(value)-1) {
			if encoded == nil {
				encoded = append(make([]byte, 0, len(value)+8), value[:i]...)
			}
			encoded = append(encoded, '%', digits[c>>4], digits[c&15])
		} else if encoded != nil {
			encoded = append(encoded, c)
		}
	}
	if encoded == nil {
		return value
	}
	return string(encoded)
}

// List encodes values between commas.
func (e Encoding) List(items []string) string {
	encoded := make([]string, 0, 8)
	for _, item := range items {
		encoded = append(encoded, strings.ReplaceAll(e.Text(item), ",", "%2C"))
	}
	return strings.Join(encoded, ",")
}
