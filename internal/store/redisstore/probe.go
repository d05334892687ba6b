package redisstore

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"strings"

	"go.uber.org/zap"
)

// Probe fails if Redis answers, and refuses the account or a command that a
// store needs, or has a newer format or a certificate that is not trusted. It
// changes nothing, and an outage is no failure.
func Probe(url, namespace string) error {
	ctx, s, err := newStore(url, namespace, zap.NewNop(), func(string) {})
	if err != nil {
		return err
	}
	defer func() { _ = s.Close() }()
	ctx, cancel := context.WithTimeout(ctx, answerWithin)
	defer cancel()
	addresses, err := s.entrances(ctx)
	if err != nil {
		return refusal(url, err)
	}
	// At once, so that a silent server leaves time for the others.
	outcomes := make(chan error, len(addresses))
	for _, address := range addresses {
		s.workers.Go(func() { outcomes <- s.probe(ctx, address) })
	}
	for range addresses {
		outcome := <-outcomes
		if outcome == nil {
			return nil
		}
		err = cmp.Or(err, refusal(url, outcome))
	}
	return err
}

func refusal(url string, err error) error {
	if !needsPerson(err) {
		return nil
	}
	return fmt.Errorf("cannot use %s: %w", Redacted(url), err)
}

func (s *Store) probe(ctx context.Context, address string) error {
	c, err := s.enter(ctx, address, nil)
	if err != nil {
		return err
	}
	exists, err := c.checkFormat(ctx)
	if err != nil {
		return err
	}
	// Redis checks rights before all else. Then it finds no such key, a script that
	// does not compile, and one that it does not have.
	key := s.prefix + rand.Text()
	commands := [][]string{
		{"GET", key}, {"SET", key, "-", "XX"}, {"DEL", key}, {"SCAN", "0", "COUNT", "1"},
		{"EVAL", "(", "1", key}, {"EVALSHA", strings.Repeat("0", 40), "1", key},
	}
	if !exists {
		commands = append(commands, []string{"EVAL", "(", "1", s.formatKey})
	}
	if c.clustered {
		commands = append(commands, []string{"ASKING"})
	}
	for _, primary := range c.layout.Load().primaries {
		for _, command := range commands {
			if err := c.blame(primary, primary.Do(ctx, primary.B().Arbitrary(command...).Build()).Error()); needsPerson(err) {
				return fmt.Errorf("%s is refused by %w", command[0], err)
			}
		}
	}
	return nil
}
