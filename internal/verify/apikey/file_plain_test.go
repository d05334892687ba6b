package apikey

import (
	"reflect"
	"strings"
	"testing"
	"time"
)

const plainSample = `# é
[keys.a] # x
	hashes = ["x", "#]"]
claims={ t = "", u=["y"] }
expires = 2030-01-31

[keys.b]
retired = { a = 2030-01-31T12:00:00Z, b = 2030-01-31 }
a = "'"
b = [2030-01-31]`

// inUTC drops the library's mark of a date without a time.
func inUTC(value any) any {
	switch value := value.(type) {
	case time.Time:
		if value.Location().String() == "date-local" {
			return time.Date(value.Year(), value.Month(), value.Day(), 0, 0, 0, 0, time.UTC)
		}
	case []any:
		for i := range value {
			value[i] = inUTC(value[i])
		}
	case table:
		for name := range value {
			value[name] = inUTC(value[name])
		}
	}
	return value
}

func agreesWithTheLibrary(t *testing.T, text string) {
	got, ok := decodePlain(text)
	if !ok {
		return
	}
	if want, err := decodeEntries(text); err != nil || len(got)+len(want) > 0 && !reflect.DeepEqual(got, inUTC(want)) {
		t.Fatalf("%q: got %v, and the library %v, %v", text, got, want, err)
	}
}

func TestPlainReadingAgreesWithTheLibraryAfterAnyTypo(t *testing.T) {
	if _, ok := decodePlain(plainSample); !ok {
		t.Fatal("the sample is not plain")
	}
	typos := append(strings.Split("\"'\\[]{},=#. \t\n\x01\x7f\u0085\u00a0\ufeffabtuZT09:-+é", ""), "", `""`, `\t`, "\na = \"x\"\n", "[keys.]\n", "= \"x\"\n")
	for at := range plainSample {
		for _, typo := range typos {
			agreesWithTheLibrary(t, plainSample[:at]+typo+plainSample[at:])
			agreesWithTheLibrary(t, plainSample[:at]+typo+string([]rune(plainSample[at:])[1:]))
		}
		agreesWithTheLibrary(t, plainSample[:at])
	}
	agreesWithTheLibrary(t, "[keys.a]\n"+strings.Repeat("a = { ", 40)+`a = ""`+strings.Repeat(" }", 40))
}

func FuzzPlainReading(f *testing.F) {
	f.Add(plainSample)
	f.Fuzz(func(t *testing.T, text string) { agreesWithTheLibrary(t, strings.ToValidUTF8(text, "")) })
}
