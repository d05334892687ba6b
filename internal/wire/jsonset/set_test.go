package jsonset

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"
)

func anySize(int) error { return nil }

func TestSet(t *testing.T) {
	fields, values := New([]string{"user", "ctx.org.id", "gone.x"}), []string{`"u"`, "7", ""}
	short := strings.NewReplacer("U", `"user":"u"`, "C", `"ctx":{"org":{"id":7}}`, "O", `"org":{"id":7}`)
	for body, want := range map[string]string{
		`{}`:                                   `{U,C}`,
		`[]`:                                   `[]`,
		"\ufeff [ {} ,\n{} ]\n":                " [{U,C},{U,C}]\n",
		"{}\r\n\n[{}]\n":                       "{U,C}\r\n\n[{U,C}]\n",
		`{"user":1,"a":{"user":2},"user":[3]}`: `{"a":{"user":2},U,C}`,
		`{"uSER":1,"\u0075ser":1,"uſer":1,"user\u0000x":1,"us\ud800er":1,"users":1}`: `{"users":1,U,C}`,
		`{"n":12345678901234567890123.10e-0,"s":"\u00e9é\/"}`:                        `{"n":12345678901234567890123.10e-0,"s":"\u00e9é\/",U,C}`,
		"{\"a\":\n{\"user\":1}\r\n,\"b\":[\r{}]}":                                    `{"a": {"user":1},"b":[ {}],U,C}`,
		`{"ctx":{"a":1,"org":{"ID":1,"b":2}}}`:                                       `{"ctx":{"a":1,"org":{"b":2,"id":7}},U}`,
		`{"ctx":null,"ctx":{}}`:                                                      `{C,C,U}`,
		`{"cTX":{"org":null}}`:                                                       `{"cTX":{O},U,C}`,
		`{"ctx.org.id":1,"ctx.org":{"id":1},"ctx.a":1}`:                              `{"ctx.org":{"id":7},"ctx.a":1,U,C}`,
		`{"gone":{"x":1,"y":2},"gone":null}`:                                         `{"gone":{"y":2},"gone":null,U,C}`,
	} {
		if got, err := fields.Set([]byte(body), values, anySize); err != nil || string(got) != short.Replace(want) {
			t.Errorf("%s\ngot  %s, %v\nwant %s", body, got, err, short.Replace(want))
		}
	}
}

func TestAFaultIsNamed(t *testing.T) {
	for body, want := range map[string]string{
		" ":                                  "line 1 has no JSON",
		"{}\n{}\n{":                          "line 3 ends before",
		"{}{}":                               "goes on after",
		"{}\r{}":                             "goes on after",
		"{}\n1":                              "line 2 has a value that is not an object",
		"[{},[{}]]":                          "not an object",
		"[{},]":                              "a value is missing",
		"[{} {}]":                            "a comma",
		`{"a":1,}`:                           "a name in double quotes",
		`{"a" 1}`:                            "a colon",
		`{"a":01}`:                           "a comma",
		`{"a":1.}`:                           "a digit",
		`{"a":1e+}`:                          "a digit",
		`{"a":[tru]}`:                        "a value is missing",
		`{"a":{"b":1]}`:                      "a comma",
		`{"a":"\x"}`:                         "an escape",
		`{"a":"\u12g4"}`:                     "an escape",
		"{\"a\":\"\n\"}":                     "a closing quote",
		"{}\n{\"a\xff\":1}":                  "line 2 is not UTF-8",
		"{}\n\x00":                           "line 2 is not JSON",
		`{"ctx":[{"id":1}]}`:                 "no object where",
		`{"ctx":"x"}`:                        "no object where",
		`{"a":` + strings.Repeat("[", 1<<20): "more than 512 deep",
	} {
		if got, err := New([]string{"ctx.id"}).Set([]byte(body), []string{"1"}, anySize); got != nil || err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.30q: got %q, %v, want %q", body, got, err, want)
		}
	}
}

func TestGrowthIsReserved(t *testing.T) {
	full := errors.New("full")
	for _, body := range []string{strings.Repeat("{}\n", 1000), "{" + strings.Repeat(`"a":null,`, 1000) + `"b":1}`} {
		_, err := New([]string{"a.b"}).Set([]byte(body), []string{strings.Repeat("1", 100)}, func(size int) error {
			if size > 20_000 {
				return full
			}
			return nil
		})
		if !errors.Is(err, full) {
			t.Errorf("%.20q: got %v", body, err)
		}
	}
}

func decode(text []byte) (event map[string]any, err error) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	return event, decoder.Decode(&event)
}

// FuzzSet has encoding/json as the second opinion, on the grammar and on the result.
func FuzzSet(f *testing.F) {
	for _, seed := range []string{`{"a":[1.5e3,"\u0041",null,{"ID":true}],"Id":2}`, "{}\n[{}]", `{"i\u0064":{}}`} {
		f.Add([]byte(seed))
	}
	fields := New([]string{"id"})
	f.Fuzz(func(t *testing.T, body []byte) {
		got, err := fields.Set(body, []string{`"pinned"`}, anySize)
		sent, notObject := decode(body)
		isEvent := json.Valid(body) && utf8.Valid(body) && notObject == nil && sent != nil
		if err != nil {
			if isEvent && !strings.Contains(err.Error(), "deep") {
				t.Fatalf("%q: %v", body, err)
			}
			return
		}
		for line := range bytes.Lines(got) {
			if line = bytes.TrimSpace(line); len(line) > 0 && line[0] == '{' {
				line = fmt.Appendf(nil, "[%s]", line)
			}
			var events []struct{ ID string }
			if err := json.Unmarshal(line, &events); len(line) > 0 && err != nil {
				t.Fatalf("%q became %q: %v", body, got, err)
			}
			for _, event := range events {
				if event.ID != "pinned" {
					t.Fatalf("%q became %q", body, got)
				}
			}
		}
		forwarded, _ := decode(got)
		for name, value := range sent {
			if isEvent && fold(name) != "id" && !reflect.DeepEqual(value, forwarded[name]) {
				t.Fatalf("%q became %q", body, got)
			}
		}
	})
}
