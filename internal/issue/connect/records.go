package connect

import (
	"context"
	"strings"

	"github.com/authgate/authgate/internal/store"
)

// AppOf returns the app of a user's record, or nothing for any other key.
func AppOf(key string) string {
	rest, isUser := strings.CutPrefix(key, keyPrefix)
	if app, _, _ := strings.Cut(rest, "/"); isUser {
		return app
	}
	return ""
}

// HumanID returns the id of a user whom an app's backend knows as clientUserID, if any.
func HumanID(ctx context.Context, s store.Store, app, clientUserID string) (string, error) {
	ctx, cancel := store.Bounded(ctx)
	defer cancel()
	value, err := s.Get(ctx, keyOf(app, clientUserID))
	user, _ := Read(value)
	return user.HumanID, err
}

// Remove takes an app's user out of the store. It calls alive after each page
// of its search, and returns what it could not look at.
func Remove(ctx context.Context, s store.Store, app, humanID string, alive func()) (removed int, damage []string, err error) {
	err = store.Each(ctx, s, store.Range{Prefix: keyPrefix + app + "/"}, func(page store.Page) error {
		defer alive()
		damage = append(damage, page.Damage...)
		for _, entry := range page.Entries {
			if user, readable := Read(entry.Value); !readable {
				damage = append(damage, store.Damaged{Key: entry.Key}.Error())
			} else if user.HumanID == humanID {
				removed++
				ctx, cancel := store.Bounded(ctx)
				err := store.UpdateFrom(ctx, s, entry.Key, entry.Value, func([]byte) (store.Record, error) { return store.Record{}, nil })
				if cancel(); err != nil {
					return err
				}
			}
		}
		return nil
	})
	return removed, damage, err
}
