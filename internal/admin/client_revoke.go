package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"

	"github.com/authgate/authgate/internal/jws"
	"github.com/authgate/authgate/internal/textfile"
)

func post[Answer, Request any](ctx context.Context, c *Client, path string, ask Request) (done Answer, err error) {
	body, err := json.Marshal(ask)
	if err == nil {
		err = call(ctx, c, http.MethodPost, path, body, &done)
	}
	return done, err
}

// Revoke returns once the revocation is stored.
func (c *Client) Revoke(ctx context.Context, ask Revocation) (Revoked, error) {
	return post[Revoked](ctx, c, revokePath, ask)
}

// Text says what has ended.
func (r Revoked) Text() string {
	switch r.What {
	case "user":
		return "Revoked all that the user has got from this source up to now.\n"
	case "app":
		return "Revoked all sessions that the app has had up to now, and removed them from the store.\n"
	case "session":
		return "Revoked the session and all its tokens.\n"
	}
	return "Revoked the token and all that came of it.\n"
}

// Erase returns once the records are gone.
func (c *Client) Erase(ctx context.Context, ask Erasure) (Erased, error) {
	return post[Erased](ctx, c, erasePath, ask)
}

// Text says what is gone.
func (e Erased) Text() string {
	if e.What == "record" {
		return "Removed the damaged record.\n"
	}
	return fmt.Sprintf("Revoked the user, and removed their records: %d of sessions, %d of connect.\nOnly a digest of the id stays. Backups, exports, earlier stores and logs are yours to clean.\n", e.Sessions, e.ConnectUsers)
}

var headerStart = regexp.MustCompile(`(?i)^(authorization:\s*)?(bearer(\s+|$))?`)

// WithoutHeader returns the credential in text, which may be a whole header line.
func WithoutHeader(text string) string {
	return headerStart.ReplaceAllString(strings.TrimSpace(text), "")
}

// ReadToken reads the one token in r, which may be a whole header line.
func ReadToken(r io.Reader) (string, error) {
	const maxInput = 3 * jws.MaxSize // room for UTF-16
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
