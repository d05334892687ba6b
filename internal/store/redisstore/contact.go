package redisstore

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
	"go.uber.org/zap"
)

// maxRunning stays below the 1024 commands that rueidis queues for one
// connection: beyond that it blocks, whatever the context says.
const maxRunning = 512

var errSilent = fmt.Errorf("no answer within %v", answerWithin)

// contact is a link to every primary. When one of them fails the whole contact
// ends, and the store makes a new one. rueidis's own Cluster and Sentinel
// clients reconnect unseen, which would hide gaps in the notices.
type contact struct {
	store *Store
	alive context.Context
	end   context.CancelCauseFunc
	// running holds a place for each operation.
	running chan struct{}

	clustered bool
	layout    atomic.Pointer[layout]
	beats     int

	// dialing guards the writing of links, which is replaced and never changed.
	dialing sync.Mutex
	links   atomic.Pointer[map[string]*link]
}

func newContact(ctx context.Context, s *Store) *contact {
	c := &contact{store: s, running: make(chan struct{}, maxRunning)}
	c.alive, c.end = context.WithCancelCause(ctx)
	c.links.Store(&map[string]*link{})
	return c
}

// establish finds the primaries, starting from one server.
func (c *contact) establish(address string) error {
	first, err := c.dial(address)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(c.alive, answerWithin)
	defer cancel()
	mode, _, err := first.hello(ctx)
	if c.clustered = mode == "cluster"; c.clustered {
		defer first.close() // it may be a replica, or known to the cluster by another name
		_, err := c.learnLayout(ctx, first)
		return err
	}
	c.adopt(first)
	switch target := c.store.target; {
	case err != nil:
		return err
	case mode == "sentinel":
		return setupError(address + " is a sentinel: add master_set to the URL")
	case target.masterSet == "" && len(target.addresses) > 1:
		return setupError(address + " is not part of a cluster: give one address, or those of sentinels with master_set")
	}
	c.layout.Store(newLayout([]span{{last: slotCount - 1, owner: first}}))
	return nil
}

func (c *contact) dial(address string) (*link, error) {
	s := c.store
	return s.target.dial(c.alive, address, s.target.account, rueidis.ClientOption{
		SelectDB:              s.target.database,
		ClientTrackingOptions: []string{"BCAST", "PREFIX", s.prefix},
		OnInvalidations: func(keys []rueidis.RedisMessage) {
			if keys == nil {
				s.changed("")
			}
			for _, key := range keys {
				s.changed(strings.TrimPrefix(textOf(key), s.prefix))
			}
		},
	})
}

// linkTo returns the link to a primary, and makes it if need be.
func (c *contact) linkTo(address string) (*link, error) {
	if l := (*c.links.Load())[address]; l != nil {
		return l, nil
	}
	c.dialing.Lock()
	defer c.dialing.Unlock()
	if l := (*c.links.Load())[address]; l != nil {
		return l, nil
	}
	l, err := c.dial(address)
	if err != nil {
		c.end(err)
		return nil, err
	}
	c.adopt(l)
	return l, nil
}

// adopt makes the contact depend on a link.
func (c *contact) adopt(l *link) {
	context.AfterFunc(l.alive, func() { c.end(fmt.Errorf("%s closed the connection", l.address)) })
	c.inspect(l)
	links := maps.Clone(*c.links.Load())
	links[l.address] = l
	c.links.Store(&links)
}

func (c *contact) inspect(l *link) {
	ctx, cancel := context.WithTimeout(c.alive, answerWithin)
	defer cancel()
	info, err := l.info(ctx)
	l.runID = info["run_id"]
	if _, refused := rueidis.IsRedisErr(err); refused {
		c.store.warnings.once("Redis refuses INFO, so its maxmemory-policy is unknown; make sure that it is noeviction", zap.Error(err))
	}
	// Some hosted servers have a limit and do not show it.
	if policy := info["maxmemory_policy"]; policy != "" && policy != "noeviction" && info["maxmemory"] != "0" {
		c.store.warnings.once("Redis may drop sessions and revocations when its memory is full; set maxmemory-policy to noeviction",
			zap.String("maxmemory_policy", policy))
	}
}

// beat proves that each link is alive and leads to a primary.
func (c *contact) beat() error {
	deadline := time.Now().Add(answerWithin)
	links := slices.SortedFunc(maps.Values(*c.links.Load()), func(a, b *link) int { return strings.Compare(a.address, b.address) })
	var group sync.WaitGroup
	for _, l := range links {
		group.Go(func() {
			defer c.expect(l, deadline).Stop()
			if _, role, err := l.hello(c.alive); err != nil {
				c.end(err)
			} else if role != "master" {
				c.end(fmt.Errorf("%s is a replica, not a primary: unless a failover is under way, name the primary in the URL", l.address))
			}
		})
	}
	group.Wait()
	if err := c.checkTopology(links, deadline); err != nil {
		c.end(err)
	} else if err := c.checkFormat(deadline); err != nil {
		c.end(err)
	}
	return context.Cause(c.alive)
}

// expect ends the contact at the deadline, and names the server that is silent.
func (c *contact) expect(l *link, deadline time.Time) *time.Timer {
	return time.AfterFunc(time.Until(deadline), func() { c.end(fmt.Errorf("%s: %w", l.address, errSilent)) })
}

// checkTopology notices a new primary while the old one still answers.
func (c *contact) checkTopology(links []*link, deadline time.Time) error {
	if c.clustered {
		// The nodes take turns, since one that is cut off keeps its old view.
		c.beats++
		asked := links[c.beats%len(links)]
		defer c.expect(asked, deadline).Stop()
		moved, err := c.learnLayout(c.alive, asked)
		if moved {
			c.store.changed("")
		}
		return err
	}
	if c.store.sentinels == nil {
		return nil
	}
	primary, err := c.store.sentinels.primary(c.alive)
	if err == nil && primary != links[0].address {
		return fmt.Errorf("the sentinels name a new primary, %s", primary)
	}
	return err
}

// checkFormat runs with each beat, to see a flush or another gateway's upgrade.
func (c *contact) checkFormat(deadline time.Time) error {
	key := c.store.formatKey
	defer c.expect(c.layout.Load().ownerOf(key), deadline).Stop()
	found, err := c.get(key)
	if err == nil && found == nil {
		// A Redis that is too full for this write can still be read.
		_, err = c.swap(key, "", format, forGood)
		if _, refused := errors.AsType[setupError](explain(err)); !refused {
			return nil
		}
	}
	if err == nil && string(found) != format {
		return setupError(fmt.Sprintf("the records in Redis have format %.20q (see the key %s), and this build reads only format %s: upgrade authgate", found, key, format))
	}
	return err
}

// close returns when every operation has ended.
func (c *contact) close() {
	c.end(errClosed)
	for range maxRunning {
		c.running <- struct{}{}
	}
	for _, l := range *c.links.Load() {
		l.close()
	}
}
