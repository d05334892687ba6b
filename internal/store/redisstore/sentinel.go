package redisstore

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/redis/rueidis"
)

// sentinels keeps asking every sentinel of the URL for the primary, so that one
// that is down or behind does no harm. rueidis's Sentinel client believes the
// first that answers, and needs ROLE, SUBSCRIBE and SENTINEL SENTINELS, which
// accounts made for version 0.1.0 may not use.
type sentinels struct {
	target *target
	// heard is closed once one has answered or all have failed.
	heard     chan struct{}
	markHeard func()

	mu      sync.Mutex
	answers map[string]answer
}

type answer struct {
	primary string
	// epoch grows with each failover.
	epoch uint64
	err   error
}

func watchSentinels(ctx context.Context, t *target, workers *sync.WaitGroup) *sentinels {
	s := &sentinels{target: t, heard: make(chan struct{}), answers: map[string]answer{}}
	s.markHeard = sync.OnceFunc(func() { close(s.heard) })
	for _, address := range t.addresses {
		workers.Go(func() {
			for again := true; again; again = pause(ctx) {
				s.note(address, answer{err: s.follow(ctx, address)})
			}
		})
	}
	return s
}

// follow notes one sentinel's answers until it fails.
func (s *sentinels) follow(ctx context.Context, address string) error {
	ctx, cut := context.WithCancel(ctx)
	defer cut()
	l, err := s.target.dial(ctx, address, s.target.sentinelAccount, rueidis.ClientOption{ForceSingleClient: true, DisableCache: true, AlwaysRESP2: true})
	if err != nil {
		return fmt.Errorf("sentinel %w", err)
	}
	for again := true; again; again = pause(ctx) {
		latest, err := s.ask(ctx, l)
		if _, refused := rueidis.IsRedisErr(err); refused {
			err = setupError(s.target.sentinelAccount.explain(err).Error() + "; check the URL's addresses, master_set, sentinel_username and sentinel_password")
		}
		if err != nil {
			return fmt.Errorf("sentinel %s: %w", address, err)
		}
		s.note(address, latest)
	}
	return ctx.Err()
}

func (s *sentinels) ask(ctx context.Context, l server) (answer, error) {
	ctx, cancel := context.WithTimeout(ctx, answerWithin)
	defer cancel()
	// The first reply keeps the old address until a failover is complete.
	replies := l.DoMulti(ctx,
		l.B().Arbitrary("SENTINEL", "MASTER", s.target.masterSet).Build(),
		l.B().SentinelGetMasterAddrByName().Master(s.target.masterSet).Build())
	fields, err := replies[0].AsStrMap()
	if err != nil {
		return answer{}, err
	}
	address, err := replies[1].AsStrSlice()
	if err != nil {
		return answer{}, err
	}
	epoch, err := strconv.ParseUint(fields["config-epoch"], 10, 64)
	if err != nil || len(address) != 2 {
		return answer{}, errors.New("the reply is malformed")
	}
	return answer{primary: net.JoinHostPort(address[0], address[1]), epoch: epoch}, nil
}

func (s *sentinels) note(address string, latest answer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.answers[address] = latest
	if latest.err == nil || len(s.answers) == len(s.target.addresses) {
		s.markHeard()
	}
}

// primary fails while no sentinel answers, since a failover would go unseen.
func (s *sentinels) primary(ctx context.Context) (string, error) {
	select {
	case <-s.heard:
	case <-ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	var newest answer
	failures := []error{ctx.Err()}
	for _, address := range s.target.addresses {
		if a := s.answers[address]; a.err != nil {
			failures = append(failures, a.err)
		} else if newest.primary == "" || a.epoch > newest.epoch {
			newest = a
		}
	}
	if newest.primary == "" {
		return "", errors.Join(failures...)
	}
	return newest.primary, nil
}

// pause waits for the next beat, and reports whether there is one.
func pause(ctx context.Context) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(beatEvery):
		return true
	}
}
