package redisstore

import (
	"context"
	"crypto/sha1"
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
// milliseconds. An empty value stands for an absent record.
const swapScript = `
if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
if ARGV[2] == '' then redis.call('DEL', KEYS[1])
elseif ARGV[3] == '' then redis.call('SET', KEYS[1], ARGV[2])
else redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
return 1`

// swapScriptName is what Redis calls the script.
var swapScriptName = fmt.Sprintf("%x", sha1.Sum([]byte(swapScript)))

// Get implements [store.Store].
func (s *Store) Get(ctx context.Context, key string) ([]byte, error) {
	return run(ctx, s, func(c *contact) ([]byte, error) { return c.get(s.prefix + key) })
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
	swapped, err := run(ctx, s, func(c *contact) (bool, error) { return c.swap(s.prefix+key, expected, value, lifetime) })
	// A lost race is a change too, whose notice may still be on its way.
	s.changed(key)
	return swapped, err
}

func (c *contact) get(key string) ([]byte, error) {
	return valueOf(c.send(key, func(b rueidis.Builder) rueidis.Completed { return b.Get().Key(key).Build() }))
}

func valueOf(reply rueidis.RedisMessage, err error) ([]byte, error) {
	if rueidis.IsRedisNil(err) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return reply.AsBytes()
}

func (c *contact) swap(key, old, next, lifetime string) (bool, error) {
	reply, err := c.send(key, func(b rueidis.Builder) rueidis.Completed {
		return b.Evalsha().Sha1(swapScriptName).Numkeys(1).Key(key).Arg(old, next, lifetime).Build()
	})
	if refusal, refused := rueidis.IsRedisErr(err); refused && refusal.IsNoScript() {
		reply, err = c.send(key, func(b rueidis.Builder) rueidis.Completed {
			return b.Eval().Script(swapScript).Numkeys(1).Key(key).Arg(old, next, lifetime).Build()
		})
	}
	if err != nil {
		return false, err
	}
	return reply.AsBool()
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
	if cause := context.Cause(c.alive); cause != nil {
		return unavailable(cause)
	}
	err = explain(err)
	if _, forbidden := errors.AsType[setupError](err); forbidden {
		c.store.warnings.once("the Redis user lacks a permission", zap.Error(err))
	} else if refusal, refused := rueidis.IsRedisErr(err); refused {
		code, _, _ := strings.Cut(refusal.Error(), " ")
		c.store.warnings.once("Redis refuses an operation with "+code, zap.Error(err))
		if code == "OOM" {
			err = fmt.Errorf("%w: %w", store.ErrFull, err)
		}
	}
	return fmt.Errorf("redis: %w", err)
}
