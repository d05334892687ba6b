package redisstore

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/redis/rueidis"

	"github.com/authgate/authgate/internal/store"
)

const (
	cursorFormat = "%x-%d-%d"
	// maxPage keeps one call from stalling Redis, and the heartbeat behind it.
	maxPage = 1000
)

var globEscaper = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`, `]`, `\]`)

// position is a place in a scan, which visits one primary after the other.
type position struct {
	layout  uint64
	primary uint
	cursor  uint64
}

// Scan implements [store.Store]. After a failover or a move of slots it starts
// over, so it may repeat records.
func (s *Store) Scan(ctx context.Context, within store.Range) (store.Page, error) {
	var at position
	if within.Cursor != "" {
		if _, err := fmt.Sscanf(within.Cursor, cursorFormat, &at.layout, &at.primary, &at.cursor); err != nil {
			return store.Page{}, errors.New("the cursor is not one that this store gave out")
		}
	}
	return run(ctx, s, func(c *contact) (store.Page, error) { return c.scan(within, at) })
}

func (c *contact) scan(within store.Range, at position) (found store.Page, err error) {
	layout := c.layout.Load()
	primaries := uint(len(layout.primaries))
	if at.layout != layout.digest || at.primary >= primaries {
		at = position{layout: layout.digest}
	}
	l := layout.primaries[at.primary]
	pattern, limit := globEscaper.Replace(c.store.prefix+within.Prefix)+"*", min(max(within.Limit, 1), maxPage)
	entry, err := l.Do(c.alive, l.B().Scan().Cursor(at.cursor).Match(pattern).Count(int64(limit)).Build()).AsScanEntry()
	if err != nil {
		return store.Page{}, err
	}
	if found.Entries, err = c.getAll(l, entry.Elements, within.Expiries); err != nil {
		return store.Page{}, err
	}
	if at.cursor = entry.Cursor; at.cursor == 0 {
		at.primary++
	}
	if at.primary < primaries {
		found.Next = fmt.Sprintf(cursorFormat, at.layout, at.primary, at.cursor)
	}
	return found, nil
}

// getAll returns the records of those keys that still exist.
func (c *contact) getAll(l *link, keys []string, expiries bool) ([]store.Entry, error) {
	var commands rueidis.Commands
	for _, key := range keys {
		commands = append(commands, l.B().Get().Key(key).Build())
	}
	for _, key := range keys {
		if expiries {
			commands = append(commands, l.B().Pttl().Key(key).Build())
		}
	}
	results, now := l.DoMulti(c.alive, commands...), time.Now()
	var entries []store.Entry
	for i, key := range keys {
		entry := store.Entry{Key: strings.TrimPrefix(key, c.store.prefix)}
		var err error
		if entry.Value, err = valueOf(results[i].ToMessage()); err != nil { // the key may have moved
			if entry.Value, err = c.get(key); err != nil {
				return nil, err
			}
		}
		if expiries {
			left, err := results[len(keys)+i].AsInt64()
			if err != nil {
				return nil, err
			}
			if left == -2 {
				continue
			} else if left >= 0 {
				entry.Expires = now.Add(time.Duration(left) * time.Millisecond)
			}
		}
		if entry.Value != nil {
			entries = append(entries, entry)
		}
	}
	return entries, nil
}
