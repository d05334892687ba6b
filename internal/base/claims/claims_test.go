package claims_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/base/claims"
)

func TestParseTakesOnlyObjectsWithinTheLimit(t *testing.T) {
	nested := func(depth int) string { return strings.Repeat(`{"a":`, depth) + "1" + strings.Repeat("}", depth) }
	for text, want := range map[string]bool{
		nested(32): true, `{"a":"\"` + strings.Repeat("[", 40) + `"}`: true,
		nested(33): false, ``: false, `[]`: false, `{"a":1}x`: false, `{"a":1,}`: false, "{\"a\":\"\xff\"}": false,
	} {
		if _, err := claims.Parse(text); (err == nil) != want {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestNumbersKeepEveryDigit(t *testing.T) {
	for number, want := range map[string]string{
		"10": "10", "1.0": "1", "1.50": "1.5", "1E+2": "100", "-0.0": "0", "12e-4": "0.0012",
		"1.2345678901234567891e19": "12345678901234567891", "1e999999999": "1e999999999",
	} {
		if got := claims.Set(`{"n":` + number + `}`).Get("n").Text(); got != want {
			t.Errorf("%s is written as %s, want %s", number, got, want)
		}
	}
}

// lookUp is a claim path's meaning, on top of encoding/json.
func lookUp(text json.RawMessage, parts []string) json.RawMessage {
	var object map[string]json.RawMessage
	_ = json.Unmarshal(text, &object) // anything else has no members
	for n := len(parts); n > 0; n-- {
		key := strings.Join(parts[:n], ".")
		found := object[key]
		if found != nil && n < len(parts) {
			found = lookUp(found, parts[n:])
		}
		if found != nil && key != "" {
			return found
		}
	}
	return nil
}

func FuzzGet(f *testing.F) {
	f.Add(`{"a":{"b.c":"x"},"a.b":{"d":1}}`, "a.b.c")
	f.Add(`{"a":"x","\u0061":"\ud83d\ude00\n"}`, "a")
	f.Add(` {"a":[1,{"b":2}],"*":null}`, "a.#.b")
	f.Add(`{"a":"x\ud800\u0041"}`, "a")
	f.Add(`{"\udc00\u0041":1}`, "\ufffdA")
	f.Fuzz(func(t *testing.T, text, path string) {
		set, err := claims.Parse(text)
		if err != nil {
			return
		}
		if !json.Valid([]byte(text)) {
			t.Fatal("Parse took what is not JSON")
		}
		got, want := set.Get(path), lookUp([]byte(text), strings.Split(path, "."))
		if got.JSON() != string(want) {
			t.Fatalf("found %s, want %s", got.JSON(), want)
		}
		var str string
		if json.Unmarshal(want, &str) == nil && got.Text() != str {
			t.Fatalf("read %q, want %q", got.Text(), str)
		}
	})
}
