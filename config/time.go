package config

import (
	"encoding/json"
	"errors"
	"strconv"
	"strings"
	"time"
)

const (
	day = 24 * time.Hour
	// maxDuration keeps sums of times and durations far from overflow.
	maxDuration = 36500 * day
)

var errDuration = errors.New("not a duration: write a number with a unit, such as 30s, 15m, 12h or 30d, of at most 100 years")

// Duration is a length of time. In JSON it is text such as "15m" or "30d",
// or a number of nanoseconds, as elsewhere in Caddy.
type Duration time.Duration

// UnmarshalText reads a Go duration that may start with a number of days.
func (d *Duration) UnmarshalText(text []byte) error {
	var total time.Duration
	days, rest, hasDays := strings.Cut(string(text), "d")
	if hasDays {
		asHours, err := time.ParseDuration(days + "h")
		if err != nil || strings.Trim(days, "0123456789.") != "" || asHours > maxDuration/24 {
			return errDuration
		}
		total = asHours * 24
	} else {
		rest = days
	}
	if rest != "" || !hasDays {
		part, err := time.ParseDuration(rest)
		if err != nil || part < 0 || part > maxDuration-total {
			return errDuration
		}
		total += part
	}
	*d = Duration(total)
	return nil
}

// UnmarshalJSON reads text or nanoseconds.
func (d *Duration) UnmarshalJSON(data []byte) error {
	var text string
	if json.Unmarshal(data, &text) != nil {
		text = string(data) + "ns"
	}
	return inField[Duration](d.UnmarshalText([]byte(text)))
}

// MarshalText writes the shortest usual spelling.
func (d Duration) MarshalText() ([]byte, error) {
	length := time.Duration(d)
	if length > 0 && length%day == 0 {
		return []byte(strconv.FormatInt(int64(length/day), 10) + "d"), nil
	}
	text := strings.Replace(length.String(), "m0s", "m", 1)
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return []byte(text), nil
}

// Time is a moment, written as a date (its start, UTC) or in RFC 3339.
type Time time.Time

// IsZero reports whether no time was given.
func (t Time) IsZero() bool { return time.Time(t).IsZero() }

// UnmarshalText reads a date or an RFC 3339 time.
func (t *Time) UnmarshalText(text []byte) error {
	for _, layout := range []string{time.DateOnly, time.RFC3339} {
		// The zero time would read as "never".
		if moment, err := time.Parse(layout, string(text)); err == nil && !moment.IsZero() {
			*t = Time(moment)
			return nil
		}
	}
	return errors.New("not a date: write 2030-01-31, or a time with its zone such as 2030-01-31T12:00:00Z")
}

// UnmarshalJSON reads text.
func (t *Time) UnmarshalJSON(data []byte) error { return unmarshalText[Time](data, t) }

// MarshalText writes RFC 3339.
func (t Time) MarshalText() ([]byte, error) { return time.Time(t).MarshalText() }
