package claims

import (
	"bytes"
	"encoding/json"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/tidwall/gjson"
)

// Value is one claim, or the lack of one.
type Value struct{ json gjson.Result }

// Present reports whether the claim is there and not null.
func (v Value) Present() bool { return v.json.Type != gjson.Null }

// IsList reports whether the claim is an array.
func (v Value) IsList() bool { return v.json.IsArray() }

// JSON returns the claim as it was written.
func (v Value) JSON() string { return v.json.Raw }

// Object returns the claim if it is an object.
func (v Value) Object() Set {
	if !v.json.IsObject() {
		return ""
	}
	return Set(v.json.Raw)
}

// IsString reports whether the claim is a string.
func (v Value) IsString() bool { return v.json.Type == gjson.String }

// escapes finds, as its group, half of a surrogate pair that stands alone.
var escapes = regexp.MustCompile(`(?i)\\(?:ud[89ab]..\\ud[c-f]..|(ud[89a-f])|.)`)

// IsUnicode reports whether JSON is free of what decodes to U+FFFD, and so
// would merge different ids.
func IsUnicode(json string) bool {
	for _, match := range escapes.FindAllStringSubmatch(json, -1) {
		if match[1] != "" {
			return false
		}
	}
	return utf8.ValidString(json)
}

// IsUnicode is the function of that name for a claim.
func (v Value) IsUnicode() bool { return IsUnicode(v.json.Raw) }

// Str returns the claim if it is a string.
func (v Value) Str() string { return v.json.Str }

// ID returns the claim if it can name someone: a string or a number.
func (v Value) ID() string {
	if v.json.Type == gjson.Number {
		return plainDigits(v.json.Raw)
	}
	return v.json.Str
}

// Text returns a string as it is, a number in plain digits, and all else as
// compact JSON.
func (v Value) Text() string {
	switch v.json.Type {
	case gjson.Null, gjson.String, gjson.Number:
		return v.ID()
	case gjson.JSON:
		var compact bytes.Buffer
		_ = json.Compact(&compact, []byte(v.json.Raw)) // Parse has validated it
		return compact.String()
	}
	return v.json.Raw
}

// Items visits the members of an array.
func (v Value) Items(visit func(Value)) {
	v.json.ForEach(func(_, item gjson.Result) bool {
		visit(Value{item})
		return true
	})
}

// Values yields what the claim offers to a rule: itself, the scalars of an
// array, or the keys of an object, but for keys set to false or null.
func (v Value) Values(yield func(string) bool) {
	object := v.json.IsObject()
	v.json.ForEach(func(key, item gjson.Result) bool {
		switch {
		case item.Type == gjson.Null:
			return true
		case object:
			return item.Type == gjson.False || yield(key.Str)
		}
		return item.Type == gjson.JSON || yield(Value{item}.Text())
	})
}

// lastSecond is the end of the year 9999. Later times are cut to it.
const lastSecond = 253402300799

// Time reads a number of seconds since 1970, which may be fractional.
func (v Value) Time() (time.Time, bool) {
	if v.json.Type != gjson.Number {
		return time.Time{}, false
	}
	seconds, fraction := math.Modf(max(0, min(v.json.Num, lastSecond)))
	return time.Unix(int64(seconds), int64(fraction*1e9)), true
}

// maxExponent keeps a short number from becoming a long text.
const maxExponent = 400

// plainDigits writes a JSON number without an exponent or needless zeros. It
// moves digits, since a float would merge ids above 2^53.
func plainDigits(number string) string {
	if !strings.ContainsAny(number, ".eE") {
		return number
	}
	mantissa, power, hasPower := strings.Cut(strings.ToLower(number), "e")
	exponent, err := strconv.Atoi(power)
	if hasPower && (err != nil || exponent > maxExponent || exponent < -maxExponent) {
		return number
	}
	mantissa, negative := strings.CutPrefix(mantissa, "-")
	whole, fraction, _ := strings.Cut(mantissa, ".")
	zeros := strings.Repeat("0", max(exponent, -exponent))
	digits, point := zeros+whole+fraction+zeros, len(zeros)+len(whole)+exponent
	whole, fraction = strings.TrimLeft(digits[:point], "0"), strings.TrimRight(digits[point:], "0")
	if whole == "" {
		whole = "0"
	}
	if fraction != "" {
		whole += "." + fraction
	}
	if negative && whole != "0" {
		return "-" + whole
	}
	return whole
}
