package terminal

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/authgate/authgate/internal/base/textfile"
	"github.com/authgate/authgate/internal/wire/credentials"
)

var headerStart = regexp.MustCompile(`(?i)^(authorization:\s*)?(bearer(\s+|$))?`)

// WithoutHeader returns the credential in text, which may be a whole header line.
func WithoutHeader(text string) string {
	return headerStart.ReplaceAllString(strings.TrimSpace(text), "")
}

// ReadToken reads the one token in r, which may be a whole header line.
func ReadToken(r io.Reader) (string, error) {
	const maxInput = 3 * credentials.MaxSize // room for UTF-16
	input, err := io.ReadAll(io.LimitReader(r, maxInput))
	if err != nil {
		return "", fmt.Errorf("cannot read the token: %w", err)
	}
	if len(input) == maxInput {
		return "", errors.New("standard input is too long to be one token: send the token alone")
	}
	text, err := textfile.Decode(input)
	if err != nil {
		return "", fmt.Errorf("cannot read the token: %w", err)
	}
	switch words := strings.Fields(WithoutHeader(text)); len(words) {
	case 0:
		return "", errors.New("standard input is empty: pipe the token to this command")
	case 1:
		return words[0], nil
	}
	return "", errors.New("standard input holds more than one word: send one token at a time, on one line")
}
