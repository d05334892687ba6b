// Package connect owns the users that an app's backend has introduced: their
// lasting id, and whether they have connected.
package connect

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/store"
)

// The claims of a connect user's tokens, which nothing else can set.
const (
	ClaimID    = "client_user_id"
	claimEmail = "client_user_email"
)

// ErrUnknown means that the app has never introduced the user.
var ErrUnknown = errors.New("the user is unknown")

// User is a stored user. The record lasts for good.
type User struct {
	HumanID   string `json:"human_id"`
	Email     string `json:"email"`
	Connected bool   `json:"connected,omitempty"`
}

// Claims returns what the user's tokens say besides the human id.
func (u User) Claims(clientUserID string) claims.Set {
	var set claims.Builder
	set.String(ClaimID, clientUserID)
	set.String(claimEmail, u.Email)
	return set.Set()
}

// ClientUserID returns the backend's id of a token's user, if that is a connect user.
func ClientUserID(token claims.Set) string { return token.Get(ClaimID).Str() }

// Read returns the user in a record, unless that is damaged.
func Read(value []byte) (user User, readable bool) {
	err := json.Unmarshal(value, &user)
	return user, err == nil && user.HumanID != ""
}

const keyPrefix = "connect/"

// keyOf cannot collide: an app's name has no slash, and the digest one length.
func keyOf(app, clientUserID string) string {
	return fmt.Sprintf("%s%s/%x", keyPrefix, app, sha256.Sum256([]byte(clientUserID)))
}

// Find returns a user. One who is new is created if there is an email, once
// however many ask at the same time.
func Find(ctx context.Context, s store.Store, app, clientUserID, email string) (User, error) {
	return change(ctx, s, keyOf(app, clientUserID), func(user *User) error {
		if user.HumanID != "" {
			return nil
		}
		if email == "" {
			return ErrUnknown
		}
		var id [16]byte
		_, _ = rand.Read(id[:]) // never fails
		user.HumanID, user.Email = hex.EncodeToString(id[:]), email
		return nil
	})
}

// MarkConnected notes that a user has connected.
func MarkConnected(ctx context.Context, s store.Store, app, clientUserID, humanID string) error {
	_, err := change(ctx, s, keyOf(app, clientUserID), func(user *User) error {
		if user.HumanID != humanID {
			return ErrUnknown
		}
		user.Connected = true
		return nil
	})
	return err
}

func change(ctx context.Context, s store.Store, key string, edit func(*User) error) (user User, err error) {
	ctx, cancel := store.Bounded(ctx)
	defer cancel()
	err = store.Update(ctx, s, key, func(old []byte) (store.Record, error) {
		if user = (User{}); old != nil {
			var readable bool
			if user, readable = Read(old); !readable {
				return store.Record{}, store.Damaged{Key: key}
			}
		}
		if err := edit(&user); err != nil {
			return store.Record{}, err
		}
		value, err := store.Encode(user)
		return store.Record{Value: value}, err
	})
	return user, err
}
