package keys

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

func TestAWrongFlagIsNamedAndNotRepeated(t *testing.T) {
	const leaked = "a-leaked-key.with-its-salt"
	for _, tc := range []struct {
		Flags
		want string
	}{
		{Flags{Prefix: leaked}, "--prefix: write"},
		{Flags{Prefix: "_"}, "--prefix: write"},
		{Flags{Expires: leaked}, "--expires: write"},
		{Flags{Expires: "2031-01-31T12:00:00"}, "--expires: write"},
		{Flags{Expires: "2030-01-01"}, "--expires: 2030-01-01T00:00:00Z is in the past"},
		{Flags{Expires: "0"}, "--expires: 2030-01-01T12:00:00Z is in the past"},
		{Flags{Roles: []string{"a", " "}}, "--role is empty"},
		{Flags{Roles: []string{"caf\xe9"}}, "--role is not UTF-8"},
		{Flags{Scopes: []string{""}}, "--scope is empty"},
		{Flags{Scopes: []string{"read write"}}, "--scope: a scope has no spaces"},
		{Flags{Claims: []string{""}}, "--claim is empty"},
		{Flags{Claims: []string{leaked}}, "--claim: write a name and a value"},
		{Flags{Claims: []string{"tenant="}}, "--claim: write a name and a value"},
		{Flags{Claims: []string{"=acme"}}, "--claim: write a name and a value"},
		{Flags{Claims: []string{"exp=1"}}, "--claim: exp and nbf"},
		{Flags{FromIP: []string{""}}, "--from-ip is empty"},
		{Flags{FromIP: []string{leaked}}, "--from-ip: value 1 is no address"},
		{Flags{RateLimits: []string{leaked}}, "--rate-limit: not a rate"},
		{Flags{RateLimits: []string{"off"}}, "--rate-limit: there is no limit"},
		{Flags{RateLimits: []string{"1/m", "2/60s"}}, "--rate-limit: another rate_limit"},
		{Flags{Note: strings.Repeat("x", 501)}, "--note: write 500"},
		{Flags{Note: "caf\xe9"}, "--note is not UTF-8"},
	} {
		tc.File = filepath.Join(t.TempDir(), "keys.toml")
		if _, err := Add(t.Context(), "a", &tc.Flags, noon); err == nil || !strings.HasPrefix(err.Error(), tc.want) || strings.Contains(err.Error(), "leaked") {
			t.Errorf("got %v, want %q", err, tc.want)
		}
		if _, err := os.Stat(tc.File); err == nil {
			t.Errorf("%q: the file was made", tc.want)
		}
	}
}

func TestExpires(t *testing.T) {
	for _, text := range []string{"2030-01-03", "2030-01-03T02:00:00+02:00", "36h", "1d12h"} {
		added, err := Add(t.Context(), "a", &Flags{File: filepath.Join(t.TempDir(), "keys.toml"), Expires: text}, noon.Add(time.Millisecond))
		if err != nil || !strings.Contains(added.Text(), "Ends: 2030-01-03T00:00:00Z\n") || added.Expires.Nanosecond() != 0 {
			t.Errorf("%s: got %v, %v", text, added.Expires, err)
		}
	}
}

func TestThePathIsEscaped(t *testing.T) {
	const file = "\x1b[2J"
	for _, text := range []string{Added{File: file}.Text(), Rotated{Added: Added{File: file}}.Text(), Removed{File: file}.Text()} {
		if !strings.Contains(text, `\x1b[2J`) {
			t.Errorf("got %q", text)
		}
	}
}
