package apikey

import (
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/base/keyhash"
)

const day = 24 * time.Hour

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

// wantRotation rotates the key a at noon. <new> stands for its new hash.
func wantRotation(t *testing.T, r Rotation, before, after string) Rotated {
	t.Helper()
	path := newFile(t, hashed(before))
	r.Now = func() time.Time { return noon.Add(time.Millisecond).In(time.FixedZone("", 3600)) }
	done, err := Rotate(t.Context(), path, "a", r)
	check(t, err)
	wantContent(t, path, strings.ReplaceAll(hashed(after), "<new>", done.Hash.String()))
	if hash, err := keyhash.Of(done.Key); hash != done.Hash {
		t.Errorf("the hash is not the key's: %v", err)
	}
	return done
}

func TestRotationFollowsTheLayout(t *testing.T) {
	const end = "2030-01-02T12:00:00Z"
	const retired = "retired = { <a> = " + end + " }"
	for _, tc := range [][2]string{
		{"[keys.a]\nhashes = ['<a>'] # why\n# next\n", "[keys.a]\nhashes = [\"<new>\"] # why\n" + retired + "\n# next\n"},
		{"\ufeff[ 'keys' . \"\\u0061\" ]\r\n\thashes=['<a>']", "\ufeff[ 'keys' . \"\\u0061\" ]\r\n\thashes=[\"<new>\"]\r\n\t" + retired},
		{"keys.a.hashes = ['<a>']\n", "keys.a.hashes = [\"<new>\"]\nkeys.a." + retired + "\n"},
		{"[keys]\na = { hashes = ['<a>', ' <a>'] }\n", "[keys]\na = { hashes = [\"<new>\"], " + retired + " }\n"},
		{"[keys.a]\nhashes = ['<a>']\n[keys.a.claims]\nhashes = 'x'\n", "[keys.a]\nhashes = [\"<new>\"]\n" + retired + "\n[keys.a.claims]\nhashes = 'x'\n"},
		{"[keys.a]\nhashes = ['<a>']\nretired = {}\n", "[keys.a]\nhashes = [\"<new>\"]\n" + retired + "\n"},
		{"[keys.a]\nhashes = ['<a>']\n[keys.a.retired]\n", "[keys.a]\nhashes = [\"<new>\"]\n[keys.a.retired]\n<a> = " + end + "\n"},
		{
			"[keys.a]\nhashes = [\n  '<a>', # laptop\n  '<b>', # ci ]\n  '<c>'\n]\n",
			"[keys.a]\nhashes = [\n  \"<new>\" # laptop\n  # ci ]\n]\nretired = { <a> = " + end + ", <b> = " + end + ", <c> = " + end + " }\n",
		},
	} {
		wantRotation(t, Rotation{Grace: day}, tc[0], tc[1])
	}
}

func TestRotationNeverLengthensAnEnd(t *testing.T) {
	const head, rotated = "[keys.a]\nhashes = ['<a>']\n", "[keys.a]\nhashes = [\"<new>\"]\n"
	for name, tc := range map[string]struct {
		Rotation
		before, after string
		old, earlier  time.Time
	}{
		"earlier ends stay": {
			Rotation{Grace: day}, "retired = { <b> = 2030-01-02, <c> = 2030-01-09 }",
			"retired = { <b> = 2030-01-02, <c> = 2030-01-09, <a> = 2030-01-02T12:00:00Z }", noon.Add(day), noon.Add(7*day + day/2),
		},
		"no grace ends them all": {
			Rotation{}, "retired = { <b> = 2029-12-31, <c> = 2030-01-09 }",
			"retired = { <b> = 2029-12-31, <c> = 2030-01-01T12:00:00Z, <a> = 2030-01-01T12:00:00Z }", noon, time.Time{},
		},
		"the key expires within the grace": {
			Rotation{Grace: day}, "expires = 2030-01-01T15:00:00+02:00",
			"expires = 2030-01-01T15:00:00+02:00\nretired = { <a> = 2030-01-01T13:00:00Z }", noon.Add(time.Hour), time.Time{},
		},
		"the new key expires within the grace": {
			Rotation{Grace: day, Expires: noon.Add(time.Hour)}, "retired = { <b> = 2030-01-09 }",
			"retired = { <b> = 2030-01-09, <a> = 2030-01-02T12:00:00Z }\nexpires = 2030-01-01T13:00:00Z", noon.Add(time.Hour), time.Time{},
		},
		"a new expires revives nothing": {
			Rotation{Grace: day, Expires: noon.Add(9 * day)}, "expires = 2029-12-31T12:00:00Z\nretired = { <b> = 2030-01-09 }",
			"expires = 2030-01-10T12:00:00Z\nretired = { <b> = 2029-12-31T12:00:00Z, <a> = 2029-12-31T12:00:00Z }", noon.Add(-day), time.Time{},
		},
		"ends over 30 days ago are pruned": {
			Rotation{Grace: day}, "retired = { <b> = 2029-12-02T11:59:00Z, <c> = 2029-12-02T12:01:00Z }",
			"retired = { <c> = 2029-12-02T12:01:00Z, <a> = 2030-01-02T12:00:00Z }", noon.Add(day), time.Time{},
		},
	} {
		t.Run(name, func(t *testing.T) {
			done := wantRotation(t, tc.Rotation, head+tc.before, rotated+tc.after)
			if !done.OldUntil.Equal(tc.old) || !done.EarlierUntil.Equal(tc.earlier) {
				t.Errorf("the old key ends at %v, and earlier ones at %v", done.OldUntil, done.EarlierUntil)
			}
		})
	}
}

func TestAnExpiredKeyIsNotRotatedIntoAnExpiredOne(t *testing.T) {
	before := entry("a") + "expires = 2030-01-01T12:00:00Z\n"
	path := newFile(t, before)
	if _, err := Rotate(t.Context(), path, "a", Rotation{Now: func() time.Time { return noon }}); err == nil || !strings.Contains(err.Error(), "--expires") {
		t.Errorf("got %v", err)
	}
	wantContent(t, path, before)
}

func TestRotationKeepsThePrefix(t *testing.T) {
	path := newFile(t, entry("a"))
	for _, step := range []struct{ given, want string }{{"", ""}, {"acme", "acme_"}, {"", "acme_"}, {"b_live", "b_live_"}, {"", "b_live_"}} {
		done, err := Rotate(t.Context(), path, "a", Rotation{Now: time.Now, Prefix: step.given})
		if !regexp.MustCompile(`^` + step.want + `[0-9a-f]{32}\.[0-9a-f]{32}$`).MatchString(done.Key) {
			t.Errorf("%+v: got %q, %v", step, done.Key, err)
		}
	}
}
