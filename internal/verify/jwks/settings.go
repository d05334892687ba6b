package jwks

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/authgate/authgate/internal/verify/provider"
)

const (
	defaultRefresh  = 15 * time.Minute
	defaultMaxStale = 24 * time.Hour
)

// Settings says where keys come from. Equal settings can share one [Remote].
type Settings struct {
	// URL is that of the key set. If it is empty, Issuer's discovery document
	// names it. CAPEM, if set, holds the only authorities that are trusted.
	URL, Issuer, CAPEM string
	// AllowHTTP permits plain HTTP beyond loopback.
	AllowHTTP bool
	// Refresh is the time between fetches, and MaxStale how long keys outlast
	// their last good fetch. Zero means 15 minutes and 24 hours.
	Refresh, MaxStale time.Duration
	// OnDemand puts off the first fetch until a token needs it, for a provider that may have no keys.
	OnDemand bool
}

// Check finds what is wrong with the settings without using the network.
func (s Settings) Check() error {
	if s.Refresh < 0 || s.MaxStale < 0 {
		return errors.New("refresh and max_stale cannot be negative: write durations such as 15m and 24h")
	}
	if _, err := s.firstURL(); err != nil {
		return err
	}
	_, err := s.rules().Roots()
	return err
}

// trusts reports whether s would have accepted whatever was fetched under other.
func (s Settings) trusts(other Settings) bool {
	return s.URL == other.URL && s.Issuer == other.Issuer && s.CAPEM == other.CAPEM && (s.AllowHTTP || !other.AllowHTTP)
}

func (s Settings) maxStale() time.Duration { return cmp.Or(s.MaxStale, defaultMaxStale) }

// interval is short enough that a healthy provider's keys never go stale.
func (s Settings) interval() time.Duration {
	return min(cmp.Or(s.Refresh, defaultRefresh), s.maxStale()/2)
}

var purpose = provider.Purpose{
	Field: "jwks_uri", Option: "jwks_url", Example: "https://login.example.com/jwks.json", Risk: "keys could be replaced on their way",
}

func (s Settings) rules() provider.Rules {
	return provider.Rules{CAPEM: s.CAPEM, AllowHTTP: s.AllowHTTP, Purpose: purpose}
}

// firstURL is where a fetch starts: the key set or the discovery document.
func (s Settings) firstURL() (*url.URL, error) {
	if s.URL != "" {
		target, err := s.rules().ParseURL(s.URL, nil)
		if err != nil {
			return nil, fmt.Errorf("jwks_url: %w", err)
		}
		return target, nil
	}
	target, err := s.rules().DiscoveryURL(s.Issuer)
	if errors.Is(err, provider.ErrNoDiscovery) {
		return nil, errors.New("issuer: keys can be discovered only if the first issuer is a URL without a query, " +
			"such as https://login.example.com/: write that, or add jwks_url, key, key_file or secret")
	}
	return target, err
}
