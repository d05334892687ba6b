// Package redisstore owns the store that several gateways share: records in
// Redis or Valkey, and the proof that no notice of a change to them is missed.
package redisstore

import (
	"context"
	"errors"
	"fmt"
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
	changed           store.Changed
	warnings          warnings
	sentinels         *sentinels

	status atomic.Pointer[status]

	// Only the goroutine of keepContact uses these.
	members  []string // of the cluster, as last seen
	attempts int
	outage   outageLog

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
	t, err := loadTarget(url)
	if err != nil {
		return nil, err
	}
	if !namespacePattern.MatchString(namespace) {
		return nil, fmt.Errorf("the namespace %q must be made of letters, digits, dots, dashes and underscores", namespace)
	}
	log = log.With(zap.String("redis", Redacted(url)))
	ctx, stop := context.WithCancel(context.Background())
	s := &Store{
		target:    t,
		prefix:    "authgate:v" + format + ":" + namespace + ":",
		formatKey: "authgate:format:" + namespace,
		changed:   changed,
		warnings:  warnings{log: log},
		outage:    outageLog{log: log},
		stop:      stop,
	}
	s.status.Store(&status{err: errConnecting})
	if t.masterSet != "" {
		s.sentinels = watchSentinels(ctx, t, &s.workers)
	}
	tried := make(chan struct{})
	s.workers.Go(func() { s.keepContact(ctx, sync.OnceFunc(func() { close(tried) })) })
	select {
	case <-tried:
	case <-time.After(openWithin):
	}
	return s, nil
}

func (s *Store) keepContact(ctx context.Context, tried func()) {
	// A timer, because an attempt to connect may take longer than the trust lasts.
	distrust := time.AfterFunc(trustFor, func() { s.changed("") })
	distrust.Stop()
	defer distrust.Stop()
	defer s.status.Store(&status{err: errClosed})

	for ctx.Err() == nil {
		c, proven, err := s.connect(ctx)
		if err != nil {
			s.lose(ctx, err)
			tried()
			pause(ctx)
			continue
		}
		s.status.Store(&status{contact: c})
		s.changed("")
		s.outage.end()
		tried()
		for {
			distrust.Reset(trustFor - time.Since(proven))
			pause(c.alive)
			sent := time.Now()
			if err = c.beat(); err != nil {
				break
			}
			proven = sent
		}
		s.lose(ctx, err)
		// After a stall of this process the timer may have run already, with reads since.
		distrust.Reset(trustFor - time.Since(proven))
		c.close()
	}
}

func (s *Store) lose(ctx context.Context, err error) {
	err = explain(err)
	s.status.Store(&status{err: err})
	if ctx.Err() == nil {
		s.outage.note(err)
	}
}

// connect returns a contact, and the time of its first heartbeat.
func (s *Store) connect(ctx context.Context) (*contact, time.Time, error) {
	addresses, err := s.entrances(ctx)
	if err != nil {
		return nil, time.Time{}, err
	}
	var failures []error
	for range addresses {
		c := newContact(ctx, s)
		err := c.establish(addresses[s.attempts%len(addresses)])
		sent := time.Now()
		if err == nil {
			err = c.beat()
		}
		if err == nil {
			return c, sent, nil
		}
		c.close()
		s.attempts++
		err = explain(err)
		if !slices.ContainsFunc(failures, func(seen error) bool { return seen.Error() == err.Error() }) {
			failures = append(failures, err)
		}
	}
	return nil, time.Time{}, errors.Join(failures...)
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
