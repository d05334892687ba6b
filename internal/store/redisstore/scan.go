package redisstore

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/redis/rueidis"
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

type page struct {
	values [][]byte
	next   string
}

// Scan implements [store.Store]. After a failover or a move of slots it starts
// over, so it may repeat records.
func (s *Store) Scan(ctx context.Context, prefix, cursor string, limit int) ([][]byte, string, error) {
	var at position
	if cursor != "" {
		if _, err := fmt.Sscanf(cursor, cursorFormat, &at.layout, &at.primary, &at.cursor); err != nil {
			return nil, "", errors.New("the cursor is not one that this store gave out")
		}
	}
	pattern := globEscaper.Replace(s.prefix+prefix) + "*"
	found, err := run(ctx, s, func(c *contact) (page, error) { return c.scan(pattern, at, min(max(limit, 1), maxPage)) })
	return found.values, found.next, err
}

func (c *contact) scan(pattern string, at position, limit int) (page, error) {
	layout := c.layout.Load()
	primaries := uint(len(layout.primaries))
	if at.layout != layout.digest || at.primary >= primaries {
		at = position{layout: layout.digest}
	}
	l := layout.primaries[at.primary]
	entry, err := l.Do(c.alive, l.B().Scan().Cursor(at.cursor).Match(pattern).Count(int64(limit)).Build()).AsScanEntry()
	if err != nil {
		return page{}, err
	}
	var found page
	if found.values, err = c.getAll(l, entry.Elements); err != nil {
		return page{}, err
	}
	if at.cursor = entry.Cursor; at.cursor == 0 {
		at.primary++
	}
	if at.primary < primaries {
		found.next = fmt.Sprintf(cursorFormat, at.layout, at.primary, at.cursor)
	}
	return found, nil
}

// getAll returns the values of those keys that still exist.
func (c *contact) getAll(l *link, keys []string) ([][]byte, error) {
	commands := make(rueidis.Commands, len(keys))
	for i, key := range keys {
		commands[i] = l.B().Get().Key(key).Build()
	}
	var values [][]byte
	for i, result := range l.DoMulti(c.alive, commands...) {
		value, err := valueOf(result.ToMessage())
		if err != nil { // the key may have moved
			if value, err = c.get(keys[i]); err != nil {
				return nil, err
			}
		}
		if value != nil {
			values = append(values, value)
		}
	}
	return values, nil
}
