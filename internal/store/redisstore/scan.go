package redisstore

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"strings"
	"time"

	"github.com/redis/rueidis"

	"github.com/authgate/authgate/internal/store"
)

const (
	cursorFormat = "%x-%d-%x-%d"
	// maxPage keeps one call from stalling Redis, and the heartbeat behind it.
	maxPage = 1000
	// expiryScript is one step, so that a value never gets another's expiry.
	expiryScript = `return {redis.call('GET', KEYS[1]), redis.call('PTTL', KEYS[1])}`

	errNoPTTL = setupError("Redis refuses PTTL or EVAL, which an export needs for the records' expiries: give the Redis user +pttl and +eval")
)

var globEscaper = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`, `]`, `\]`)

// position is a place in a scan, which visits one primary after the other.
type position struct {
	layout  uint32
	primary uint
	// run tells one run of the primary from the next, where INFO is allowed.
	run    uint32
	cursor uint64
}

// Scan implements [store.Store]. After a restart, a failover or a move of
// slots it starts over, so it may repeat records.
func (s *Store) Scan(ctx context.Context, within store.Range) (store.Page, error) {
	var at position
	if within.Cursor != "" {
		if _, err := fmt.Sscanf(within.Cursor, cursorFormat, &at.layout, &at.primary, &at.run, &at.cursor); err != nil {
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
	replies := l.DoMulti(c.alive, l.B().Info().Section("server").Build(), l.B().Scan().Cursor(at.cursor).Match(pattern).Count(int64(limit)).Build())
	entry, err := replies[1].AsScanEntry()
	if err != nil {
		return store.Page{}, err
	}
	info, _ := infoOf(replies[0])
	run := crc32.ChecksumIEEE([]byte(info["run_id"]))
	if at.cursor != 0 && at.run != run {
		return c.scan(within, position{})
	}
	for i, key := range entry.Elements {
		entry.Elements[i] = strings.TrimPrefix(key, c.store.prefix)
	}
	if found, err = c.getAll(entry.Elements, within.Expiries); err != nil {
		return store.Page{}, err
	}
	if at.cursor = entry.Cursor; at.cursor == 0 {
		at.primary++
	}
	if at.primary < primaries {
		found.Next = fmt.Sprintf(cursorFormat, at.layout, at.primary, run, at.cursor)
	}
	return found, nil
}

// getAll returns the records of those keys that still exist, wherever they are now.
func (c *contact) getAll(keys []string, expiries bool) (found store.Page, err error) {
	var replies []rueidis.RedisResult
	if expiries {
		replies = c.evalEach(expiryScript, keys)
	} else {
		var commands rueidis.Commands
		for _, key := range keys {
			commands = append(commands, c.B().Get().Key(c.store.prefix+key).Build())
		}
		replies = c.DoMulti(c.alive, commands...)
	}
	now := time.Now().UnixMilli()
	for i, key := range keys {
		entry := store.Entry{Key: key}
		reply, err := replies[i].ToMessage()
		if pair, _ := reply.ToArray(); len(pair) == 2 {
			left, _ := pair[1].AsInt64()
			if reply = pair[0]; left >= 0 {
				entry.Expires = time.UnixMilli(now + left)
			}
		}
		entry.Value, err = c.valueOf(c.store.prefix+key, reply, err)
		switch {
		case store.IsDamaged(err):
			found.Damage = append(found.Damage, err.Error())
		case expiries && needsPerson(c.store.target.account.explain(err)):
			return found, errNoPTTL
		case err != nil:
			return found, err
		case entry.Value != nil:
			found.Entries = append(found.Entries, entry)
		}
	}
	return found, nil
}
