package textfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

const saveAsUTF8 = "save the file as UTF-8"

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

// Decode returns UTF-8 or UTF-16 text without its byte-order mark, and with
// "\n" for every line end.
func Decode(raw []byte) (string, error) {
	text := string(raw)
	if strings.HasPrefix(text, "\xff\xfe\x00\x00") || strings.HasPrefix(text, "\x00\x00\xfe\xff") {
		return "", errors.New("the text is UTF-32: " + saveAsUTF8)
	}
	if order := utf16Order(raw); order != nil {
		var ok bool
		if text, ok = decodeUTF16(raw, order); !ok {
			return "", fmt.Errorf("line %d is broken UTF-16, perhaps cut short or mixed with another encoding: %s", lastLine(text), saveAsUTF8)
		}
	}
	for at, char := range text {
		if char == 0 {
			return "", fmt.Errorf("line %d has a NUL byte, so the file is binary or mixes encodings: %s", lastLine(text[:at]), saveAsUTF8)
		}
		if char == utf8.RuneError && !strings.HasPrefix(text[at:], string(utf8.RuneError)) {
			return "", fmt.Errorf("line %d is not UTF-8, perhaps a legacy code page: %s", lastLine(text[:at]), saveAsUTF8)
		}
	}
	if text = strings.TrimLeft(text, "\ufeff"); strings.Contains(text, "\r") { // or a large file is copied for nothing
		text = lineEnds.Replace(text)
	}
	return text, nil
}

func lastLine(text string) int { return 1 + strings.Count(lineEnds.Replace(text), "\n") }

// utf16Order returns nil unless raw is UTF-16. Without a mark, that shows in
// mostly ASCII text as a zero in every other byte.
func utf16Order(raw []byte) binary.ByteOrder {
	var zeros [2]int
	for at, b := range raw {
		if b == 0 {
			zeros[at%2]++
		}
	}
	most := len(raw) / 4
	switch {
	case bytes.HasPrefix(raw, []byte{0xff, 0xfe}):
		return binary.LittleEndian
	case bytes.HasPrefix(raw, []byte{0xfe, 0xff}):
		return binary.BigEndian
	case zeros[1] > most && zeros[0] <= most/4:
		return binary.LittleEndian
	case zeros[0] > most && zeros[1] <= most/4:
		return binary.BigEndian
	}
	return nil
}

// decodeUTF16 returns the text up to the first fault, and whether that is all.
func decodeUTF16(raw []byte, order binary.ByteOrder) (string, bool) {
	var text strings.Builder
	for ; len(raw) >= 2; raw = raw[2:] {
		char := rune(order.Uint16(raw))
		if utf16.IsSurrogate(char) {
			if len(raw) < 4 {
				break
			}
			raw = raw[2:]
			if char = utf16.DecodeRune(char, rune(order.Uint16(raw))); char == utf8.RuneError {
				break
			}
		}
		text.WriteRune(char)
	}
	return text.String(), len(raw) == 0
}
