package config

import (
	"encoding/json"
	"errors"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"
)

// Size is a number of bytes. In JSON it is a number, or text such as "10MiB".
type Size int64

// UnmarshalText reads a number that may have a unit.
func (s *Size) UnmarshalText(text []byte) error {
	// The library would read 1,5MB as 15MB.
	bytes, err := humanize.ParseBytes(string(text))
	if err == nil && bytes > 1<<40 {
		return errors.New("this is more than 1TiB: check the unit")
	}
	if err != nil || bytes == 0 || strings.Contains(string(text), ",") {
		return errors.New("not a size: write a number above zero with a unit, such as 512KiB or 10MiB")
	}
	*s = Size(bytes)
	return nil
}

// UnmarshalJSON reads text or a number.
func (s *Size) UnmarshalJSON(data []byte) error {
	text := string(data)
	_ = json.Unmarshal(data, &text) // a number stays as it is
	return inField[Size](s.UnmarshalText([]byte(text)))
}

// MarshalText uses the largest binary unit that is exact.
func (s Size) MarshalText() ([]byte, error) {
	units := []string{"B", "KiB", "MiB", "GiB"}
	for ; s != 0 && s%1024 == 0 && len(units) > 1; s /= 1024 {
		units = units[1:]
	}
	return []byte(strconv.FormatInt(int64(s), 10) + units[0]), nil
}
