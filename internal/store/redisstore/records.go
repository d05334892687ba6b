package redisstore

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/redis/rueidis"
	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/store"
)

// forGood is the lifetime of a record that does not expire.
const forGood = ""

// swapScript takes the old value, the next one and its lifetime in
// milliseconds. An empty value stands for an absent record. A damaged record
// can only be removed, by a swap from absent to absent.
var swapScript = rueidis.NewLuaScript(`
local held = redis.pcall('GET', KEYS[1])
if type(held) == 'table' and not held.err:find('WRONGTYPE') then return held end
if type(held) == 'table' or held == '' then
  if table.concat(ARGV) ~= '' then return -1 end
elseif (held or '') ~= ARGV[1] then return 0 end
if ARGV[2] == '' then redis.call('DEL', KEYS[1])
elseif ARGV[3] == '' then redis.call('SET', KEYS[1], ARGV[2])
else redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
return 1`)

// Get implements [store.Store]. A key of another type or with an empty value is
// [store.Damaged].
func (s *Store) Get(ctx context.Context, key string) ([]byte, error) {
	return run(ctx, s, func(c *contact) ([]byte, error) {
		if c.untracked != nil {
			c.reads.Store(key, true)
		}
		return c.get(c.alive, s.prefix+key)
	})
}

// Swap implements [store.Store]. After an error the outcome is unknown. How
// durable a change is depends on the server's settings.
func (s *Store) Swap(ctx context.Context, key string, old []byte, next store.Record) (bool, error) {
	if key == "" || next.Value != nil && len(next.Value) == 0 {
		return false, errors.New("a record's key and value must not be empty")
	}
	expected, value, lifetime := string(old), string(next.Value), forGood
	if !next.Expires.IsZero() {
		// Relative and rounded up, so that Redis's clock cannot end a record early.
		left := next.Expires.UnixMilli() - time.Now().UnixMilli()
		if lifetime = strconv.FormatInt(left+1, 10); left < 0 {
			value = ""
		}
	}
	swapped, err := run(ctx, s, func(c *contact) (bool, error) { return c.swap(c.alive, s.prefix+key, expected, value, lifetime) })
	// A lost race is a change too, whose notice may still be on its way.
	s.changed(key)
	return swapped, err
}

func (c *contact) get(ctx context.Context, key string) ([]byte, error) {
	reply, err := c.Do(ctx, c.B().Get().Key(key).Build()).ToMessage()
	return c.valueOf(key, reply, err)
}

func (c *contact) valueOf(key string, reply rueidis.RedisMessage, err error) ([]byte, error) {
	var value []byte
	if err == nil {
		value, err = reply.AsBytes()
	}
	if rueidis.IsRedisNil(err) {
		return nil, nil
	} else if err == nil && len(value) == 0 || err != nil && strings.Contains(err.Error(), "WRONGTYPE") {
		return nil, c.damaged(key)
	}
	return value, err
}

func (c *contact) damaged(key string) error {
	return store.Damaged{Key: strings.TrimPrefix(key, c.store.prefix)}
}

func (c *contact) swap(ctx context.Context, key, old, next, lifetime string) (bool, error) {
	outcome, err := swapScript.Exec(ctx, c.Client, []string{key}, []string{old, next, lifetime}).AsInt64()
	if outcome < 0 {
		return false, c.damaged(key)
	}
	return outcome == 1, err
}

// evalEach runs a short script on each record. rueidis's ExecMulti would need SCRIPT LOAD.
func (c *contact) evalEach(script string, keys []string) []rueidis.RedisResult {
	var commands rueidis.Commands
	for _, key := range keys {
		commands = append(commands, c.B().Eval().Script(script).Numkeys(1).Key(c.store.prefix+key).Build())
	}
	return c.DoMulti(c.alive, commands...)
}

// run does work on the current contact, whose end also ends the work. The
// caller stops waiting for it when ctx ends.
func run[T any](ctx context.Context, s *Store, work func(*contact) (T, error)) (T, error) {
	var nothing T
	if err := ctx.Err(); err != nil {
		return nothing, err
	}
	now := s.status.Load()
	if now.err != nil {
		return nothing, unavailable(now.err)
	}
	c := now.contact
	select {
	case c.running <- struct{}{}:
	case <-c.alive.Done():
		return nothing, unavailable(context.Cause(c.alive))
	case <-ctx.Done():
		return nothing, ctx.Err()
	}

	var result T
	done := make(chan error, 1)
	go func() {
		defer func() { <-c.running }()
		// A redirection may lead to a node without slots, which gets no heartbeat.
		defer time.AfterFunc(trustFor, func() { c.end(errSilent) }).Stop()
		var err error
		if err = c.alive.Err(); err == nil {
			result, err = work(c)
		}
		done <- err
	}()
	select {
	case err := <-done:
		if err != nil {
			return nothing, c.failure(err)
		}
		return result, nil
	case <-ctx.Done():
		return nothing, ctx.Err()
	}
}

func unavailable(cause error) error { return fmt.Errorf("no contact with Redis: %w", cause) }

// failure describes why an operation failed.
func (c *contact) failure(err error) error {
	if store.IsDamaged(err) {
		return err
	} else if cause := context.Cause(c.alive); cause != nil {
		return unavailable(cause)
	}
	reply, refused := rueidis.IsRedisErr(err)
	if err = c.store.target.account.explain(err); needsPerson(err) {
		c.store.log.once("Redis refuses a command for lack of a permission", zap.Error(err))
	} else if refused {
		code, _, _ := strings.Cut(reply.Error(), " ")
		c.store.log.once("Redis refuses an operation with "+code, zap.Error(err))
		if code == "OOM" {
			err = fmt.Errorf("%w: %w", store.ErrFull, err)
		}
	}
	return fmt.Errorf("redis: %w", err)
}
