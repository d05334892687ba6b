// Package redisstore owns the store that several gateways share: records in
// Redis or Valkey, and the proof that no notice of a change to them is missed.
package redisstore

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/store"
)

// format is the version of the keys and of what they hold.
const format = "1"

const (
	// beatEvery is the pause between heartbeats, and between attempts to connect.
	beatEvery = 250 * time.Millisecond
	// answerWithin is the silence after which a server counts as lost.
	answerWithin = 2 * time.Second
	// trustFor is how long callers may go on from memory after the last heartbeat.
	trustFor = 4 * time.Second
	// openWithin is how long Open waits for the first contact.
	openWithin = time.Second
)

var (
	errClosed     = errors.New("the Redis store is closed")
	errConnecting = errors.New("still connecting")

	namespacePattern = regexp.MustCompile(`^[\w.-]+$`)
)

// Store is a [store.Store] in Redis.
type Store struct {
	target            *target
	prefix, formatKey string
	// countPrefix is outside prefix, so that no node is told of each count. Its braces
	// put all counts into one slot of a cluster, so that one script can take several.
	countPrefix string
	changed     store.Changed
	log         logger
	sentinels   *sentinels

	status atomic.Pointer[status]

	// Only the goroutine of keepContact uses these.
	members  []string // of the cluster, as last seen
	attempts int

	stop    context.CancelFunc
	workers sync.WaitGroup
}

// status is a contact, or the reason why there is none.
type status struct {
	contact *contact
	err     error
}

// Open returns the store of one namespace. It succeeds while Redis is out of
// reach; operations fail until it is back.
func Open(url, namespace string, log *zap.Logger, changed store.Changed) (*Store, error) {
	ctx, s, err := newStore(url, namespace, log, changed)
	if err != nil {
		return nil, err
	}
	tried := make(chan struct{})
	s.workers.Go(func() { s.keepContact(ctx, sync.OnceFunc(func() { close(tried) })) })
	select {
	case <-tried:
	case <-time.After(openWithin):
	}
	return s, nil
}

// newStore returns a store without a contact, and a context that Close ends.
func newStore(url, namespace string, log *zap.Logger, changed store.Changed) (context.Context, *Store, error) {
	t, err := loadTarget(url)
	if err != nil {
		return nil, nil, err
	}
	if !namespacePattern.MatchString(namespace) {
		return nil, nil, fmt.Errorf("the namespace %q must be made of letters, digits, dots, dashes and underscores", namespace)
	}
	ctx, stop := context.WithCancel(context.Background())
	s := &Store{
		target:      t,
		prefix:      "authgate:v" + format + ":" + namespace + ":",
		formatKey:   "authgate:format:" + namespace,
		countPrefix: "authgate:counts:v" + format + ":{" + namespace + "}:",
		changed:     changed,
		log:         logger{Logger: log.With(zap.String("redis", Redacted(url)))},
		stop:        stop,
	}
	s.status.Store(&status{err: errConnecting})
	if t.masterSet != "" {
		s.sentinels = watchSentinels(ctx, t, &s.workers)
	}
	return ctx, s, nil
}

// keepContact makes a new contact after each outage. rueidis mends a dropped
// connection, but cannot start without its server, and misses a silent one.
func (s *Store) keepContact(ctx context.Context, tried func()) {
	// A timer, because an attempt to connect may take longer than the trust lasts.
	distrust := time.AfterFunc(trustFor, func() { s.changed("") })
	distrust.Stop()
	defer distrust.Stop()
	defer s.status.Store(&status{err: errClosed})

	for ctx.Err() == nil {
		c, err := s.connect(ctx)
		if err != nil {
			s.lose(ctx, err)
			tried()
			pause(ctx)
			continue
		}
		if c.untracked != nil {
			s.log.once("Redis does not tell of changes, so records are read again twice a second, which costs more commands", zap.Error(c.untracked))
			s.workers.Go(c.poll)
		}
		s.status.Store(&status{contact: c})
		s.changed("")
		s.log.back()
		tried()
		for err == nil {
			distrust.Reset(trustFor - time.Since(c.proven))
			err = c.nextBeat()
		}
		s.lose(ctx, err)
		// After a stall of this process the timer may have run already, with reads since.
		distrust.Reset(trustFor - time.Since(c.proven))
		if c.clustered {
			s.members = slices.Sorted(maps.Keys(c.Nodes()))
		}
		c.close(err)
	}
}

func (s *Store) lose(ctx context.Context, err error) {
	s.status.Store(&status{err: err})
	if ctx.Err() == nil {
		s.log.lost(err)
	}
}

// connect tries one entrance after the other. Given all at once, rueidis would
// report only the quickest failure, and keep to the quickest server's view.
func (s *Store) connect(ctx context.Context) (*contact, error) {
	addresses, err := s.entrances(ctx)
	if err != nil {
		return nil, err
	}
	var failures []error
	for range addresses {
		c, err := s.enter(ctx, addresses[s.attempts%len(addresses)], nil)
		if err == nil {
			if err = c.beat(); err == nil {
				return c, nil
			}
			c.close(err)
		}
		s.attempts++
		if !slices.ContainsFunc(failures, func(seen error) bool { return seen.Error() == err.Error() }) {
			failures = append(failures, err)
		}
	}
	return nil, errors.Join(failures...)
}

// entrances returns the servers from which the primaries can be found.
func (s *Store) entrances(ctx context.Context) ([]string, error) {
	if s.sentinels != nil {
		primary, err := s.sentinels.primary(ctx)
		return []string{primary}, err
	}
	addresses := slices.Clone(s.target.addresses)
	for _, member := range s.members {
		if !slices.Contains(addresses, member) {
			addresses = append(addresses, member)
		}
	}
	return addresses, nil
}

// Close ends all connections and operations.
func (s *Store) Close() error {
	s.stop()
	s.workers.Wait()
	return nil
}

var _ store.Store = (*Store)(nil)
