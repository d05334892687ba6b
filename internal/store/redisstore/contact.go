package redisstore

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
)

// maxRunning stays below the 1024 commands that rueidis queues for one
// connection: beyond that it blocks, whatever the context says.
const maxRunning = 512

// contact is a client of all primaries, from one outage to the next.
type contact struct {
	server
	store *Store
	alive context.Context
	end   context.CancelCauseFunc
	// running holds a place for each operation.
	running chan struct{}

	clustered bool
	layout    atomic.Pointer[layout]
	beats     int
	// proven is when the last good heartbeat was sent.
	proven time.Time
	// gap is signalled when notices may have been missed.
	gap chan struct{}

	// untracked is why Redis sends no notices, if it does not. Then reads
	// has the keys that were read since the last poll.
	untracked error
	reads     sync.Map
}

// enter makes a contact by way of one server, with notices if they are to be had.
func (s *Store) enter(ctx context.Context, address string, untracked error) (*contact, error) {
	c := &contact{store: s, untracked: untracked, running: make(chan struct{}, maxRunning), gap: make(chan struct{}, 1)}
	c.alive, c.end = context.WithCancelCause(ctx)
	err := c.establish(address)
	if err == nil {
		return c, nil
	}
	if c.end(err); untracked == nil && errors.Is(err, errUntracked) {
		return s.enter(ctx, address, err)
	}
	return nil, err
}

func (c *contact) establish(address string) (err error) {
	first, cut := context.WithCancel(c.alive)
	context.AfterFunc(c.alive, cut)
	if c.server, err = c.dial(first, address); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(c.alive, answerWithin)
	defer cancel()
	entrance := c.server
	mode, _, err := c.describe(ctx, c.protocol())
	switch target := c.store.target; {
	case err != nil:
		return c.blame(entrance, err)
	case mode == "sentinel":
		return setupError(address + " is a sentinel: add master_set to the URL")
	case mode == "cluster":
		defer cut()
		if err := c.joinCluster(ctx); err != nil {
			return err
		}
	case target.masterSet == "" && len(target.addresses) > 1:
		return setupError(address + " is not part of a cluster: give one address, or those of sentinels with master_set")
	}
	return c.survey(ctx, entrance)
}

func (c *contact) dial(ctx context.Context, address string) (server, error) {
	s, polling := c.store, c.untracked != nil
	return s.target.dial(ctx, address, s.target.account, rueidis.ClientOption{
		ForceSingleClient:     !c.clustered,
		SelectDB:              s.target.database,
		AlwaysRESP2:           polling,
		DisableCache:          polling,
		ClientTrackingOptions: []string{"BCAST", "PREFIX", s.prefix},
		OnInvalidations: func(keys []rueidis.RedisMessage) {
			// Nil is a flush or a closed connection.
			if keys == nil && ctx.Err() == nil {
				select {
				case c.gap <- struct{}{}:
				default:
				}
			}
			for _, key := range keys {
				s.changed(strings.TrimPrefix(textOf(key), s.prefix))
			}
		},
	})
}

func (c *contact) protocol() int64 {
	if c.untracked != nil {
		return 2
	}
	return 3
}

// blame explains an error, if there is one, and names its server.
func (c *contact) blame(s server, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", s.address, c.store.target.account.explain(err))
}

// close returns when every operation has ended.
func (c *contact) close(cause error) {
	c.end(cause)
	for range maxRunning {
		c.running <- struct{}{}
	}
}
