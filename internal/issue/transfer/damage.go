package transfer

import (
	"context"
	"errors"

	"github.com/authgate/authgate/internal/issue/connect"
	"github.com/authgate/authgate/internal/issue/revocation"
	"github.com/authgate/authgate/internal/issue/rotation"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/verify/lastuse"
)

func isDamaged(e store.Entry) bool {
	switch {
	case sessions.Owns(e.Key):
		return sessions.IsDamaged(e)
	case revocation.Owns(e.Key):
		return revocation.IsDamaged(e.Value)
	case lastuse.Owns(e.Key):
		return lastuse.IsDamaged(e)
	case connect.AppOf(e.Key) != "":
		_, readable := connect.Read(e.Value)
		return !readable
	}
	return rotation.IsDamaged(e)
}

// ErrSound refuses the removal of a record that can be read: it may be all that
// keeps a token out.
var ErrSound = errors.New("the record is not damaged")

// RemoveDamaged takes a damaged record out of a store, and reports whether it was there.
func RemoveDamaged(ctx context.Context, s store.Store, key string) (found bool, err error) {
	ctx, cancel := store.Bounded(ctx)
	defer cancel()
	err = store.Update(ctx, s, key, func(old []byte) (store.Record, error) {
		if found = old != nil; found && !isDamaged(store.Entry{Key: key, Record: store.Record{Value: old}}) {
			return store.Record{}, ErrSound
		}
		return store.Record{}, nil
	})
	if store.IsDamaged(err) {
		return store.Discard(ctx, s, key)
	}
	return found, err
}
