package jwks

import (
	"context"
	"fmt"

	"github.com/authgate/authgate/internal/base/keys"
	"github.com/authgate/authgate/internal/verify/provider"
)

// fetch repeats discovery each time, so that it follows a key set that moves.
func (s *Remote) fetch(ctx context.Context) (found []keys.Key, skipped []string, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, s.patience.fetch, fmt.Errorf("no whole reply within %s", s.patience.fetch))
	defer cancel()
	target, err := s.settings.firstURL()
	if err == nil && s.settings.URL == "" {
		target, err = s.client.Discover(ctx, s.settings.Issuer, target)
	}
	if err != nil {
		return nil, nil, err
	}
	document, target, err := s.client.Get(ctx, target)
	if err == nil {
		found, skipped, err = keys.ParseSet(document)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", provider.Display(target), err)
	}
	return found, skipped, nil
}
