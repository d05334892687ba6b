package redisstore

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/redis/rueidis"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/authgate/authgate/internal/store"
)

// nextBeat waits for a heartbeat's turn, and makes it.
func (c *contact) nextBeat() error {
	select {
	case <-c.alive.Done():
		return context.Cause(c.alive)
	case <-time.After(beatEvery):
		return c.beat()
	case <-c.gap:
	}
	// Only once Redis answers: until then, memory serves for as long as it is trusted.
	err := c.beat()
	if err == nil {
		c.store.changed("")
	}
	return err
}

// beat proves that each primary answers, and still is one.
func (c *contact) beat() error {
	sent := time.Now()
	ctx, cancel := context.WithTimeout(c.alive, answerWithin)
	defer cancel()
	// A cluster's nodes take turns, since one that is cut off keeps its old view.
	primaries := c.layout.Load().primaries
	c.beats++
	err := c.survey(ctx, primaries[c.beats%len(primaries)])
	if err == nil {
		err = c.keepFormat(ctx)
	}
	if err == nil {
		c.proven = sent
	}
	return cmp.Or(context.Cause(c.alive), err)
}

// survey finds the primaries and hears from each, which also connects to them.
func (c *contact) survey(ctx context.Context, asked server) error {
	found, err := c.findLayout(ctx, asked)
	if err != nil {
		return err
	}
	before := c.layout.Load()
	isNew := before == nil || before.digest != found.digest
	var group errgroup.Group
	for _, primary := range found.primaries {
		group.Go(func() error {
			if _, role, err := primary.describe(ctx, c.protocol()); err != nil {
				return c.blame(primary, err)
			} else if role != "master" {
				return fmt.Errorf("%s is a replica, not a primary: unless a failover is under way, name the primary in the URL", primary.address)
			}
			if isNew {
				c.inspect(ctx, primary)
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	if c.layout.Store(found); isNew && before != nil {
		c.store.changed("")
	}
	return nil
}

// findLayout notices a new primary while the old one still answers.
func (c *contact) findLayout(ctx context.Context, asked server) (*layout, error) {
	if c.clustered {
		found, err := c.clusterLayout(ctx, asked)
		return found, c.blame(asked, err)
	}
	if sentinels := c.store.sentinels; sentinels != nil {
		if primary, err := sentinels.primary(ctx); err != nil {
			return nil, err
		} else if primary != c.address {
			return nil, fmt.Errorf("the sentinels name a new primary, %s", primary)
		}
	}
	return &layout{primaries: []server{c.server}}, nil
}

func (c *contact) inspect(ctx context.Context, primary server) {
	info, err := infoOf(primary.Do(ctx, primary.B().Info().Build()))
	if _, refused := rueidis.IsRedisErr(err); refused {
		c.store.log.once("Redis refuses INFO, so its maxmemory-policy is unknown; make sure that it is noeviction", zap.Error(err))
	}
	// Some hosted servers have a limit and do not show it.
	if policy := info["maxmemory_policy"]; policy != "" && policy != "noeviction" && info["maxmemory"] != "0" {
		c.store.log.once("Redis may drop sessions and revocations when its memory is full; set maxmemory-policy to noeviction",
			zap.String("maxmemory_policy", policy))
	}
}

// keepFormat runs with each beat, to see a flush or another gateway's upgrade.
func (c *contact) keepFormat(ctx context.Context) error {
	if exists, err := c.checkFormat(ctx); exists || err != nil {
		return err
	}
	created, err := c.swap(ctx, c.store.formatKey, "", format, forGood)
	if created {
		c.store.log.Info("created a new store, without sessions or revocations; if there should be some, check the URL and the issuer, or import an export",
			zap.String("prefix", c.store.prefix))
	}
	// A Redis that is too full for this write can still be read.
	if err = c.store.target.account.explain(err); needsPerson(err) {
		return err
	}
	return nil
}

func (c *contact) checkFormat(ctx context.Context) (exists bool, err error) {
	key := c.store.formatKey
	found, err := c.get(ctx, key)
	if store.IsDamaged(err) {
		return true, setupError("the key " + key + " is damaged: remove it with DEL in redis-cli")
	} else if found != nil && string(found) != format {
		return true, setupError(fmt.Sprintf("the records in Redis have format %.20q (see the key %s), and this build reads only format %s: upgrade authgate", found, key, format))
	}
	return found != nil, c.store.target.account.explain(err)
}
