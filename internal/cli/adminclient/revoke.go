package adminclient

import (
	"context"
	"fmt"

	"github.com/authgate/authgate/internal/api/admin"
)

// Revoked is the outcome of a revocation.
type Revoked admin.Revoked

// Revoke returns once the revocation is stored.
func (c *Client) Revoke(ctx context.Context, ask admin.Revocation) (Revoked, error) {
	return post[Revoked](ctx, c, admin.RevokePath, ask)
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
	if r.Unchecked {
		return "Revoked this exact text for good. No provider has confirmed that it is a token, so make sure that you copied it whole.\n"
	}
	return "Revoked the token and all that came of it.\n"
}

// Erased is the outcome of an erasure.
type Erased admin.Erased

// Erase returns once the records are gone.
func (c *Client) Erase(ctx context.Context, ask admin.Erasure) (Erased, error) {
	return post[Erased](ctx, c, admin.ErasePath, ask)
}

// Text says what is gone.
func (e Erased) Text() string {
	if e.What == "record" {
		return "Removed the damaged record.\n"
	}
	return fmt.Sprintf("Revoked the user, and removed their records: %d of sessions, %d of connect.\nOnly a digest of the id stays. Backups, exports, earlier stores and logs are yours to clean.\n", e.Sessions, e.ConnectUsers)
}
