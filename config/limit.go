package config

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/loaderr"
)

// Limit is a rate with how it is counted. In JSON, a rate alone may stand for it.
type Limit struct {
	Rate Rate `json:"rate"`

	// Per is a claim path. All callers with one value count together, and a caller
	// without a value is refused. Default: each caller counts alone.
	Per string `json:"per,omitempty"`

	// Shared counts in the store, over all nodes and restarts. On Redis that
	// costs each request a round trip. Default: each node counts in its memory.
	Shared bool `json:"shared,omitempty"`

	// Status is 429 or 503, which suits senders that drop their data on a 429.
	// Default: 429.
	Status int `json:"status,omitempty"`
}

// UnmarshalJSON reads an object or a rate.
func (l *Limit) UnmarshalJSON(data []byte) error {
	if *l = (Limit{}); data[0] != '{' {
		return l.Rate.UnmarshalJSON(data)
	}
	type fields Limit
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	return decoder.Decode((*fields)(l))
}

// Concurrency bounds the requests that are under way, on each node.
type Concurrency struct {
	// Count is how many a caller may have.
	Count int `json:"count"`

	// Per is as in [Limit].
	Per string `json:"per,omitempty"`

	// Wait is how long one more may wait for its turn. Default: it is refused at once.
	Wait Duration `json:"wait,omitempty"`
}

// Limits returns RateLimit and RateLimits as one list.
func (r *Route) Limits() []Limit {
	if r.RateLimit == nil {
		return r.RateLimits
	}
	return append([]Limit{{Rate: *r.RateLimit}}, r.RateLimits...)
}

// Limited reports whether the route has a rate_limit or max_concurrent.
func (r *Route) Limited() bool {
	return r.RateLimit != nil || len(r.RateLimits) > 0 || r.MaxConcurrent != nil
}

// perAddress finds a per that reads like an option of other gateways.
func (r *Route) perAddress() string {
	all := []string{cmp.Or(r.MaxConcurrent, new(Concurrency)).Per}
	for _, limit := range r.RateLimits {
		all = append(all, limit.Per)
	}
	for _, per := range all {
		if slices.Contains([]string{"ip", "client_ip", "remote_ip"}, per) {
			return per
		}
	}
	return ""
}

func (g *Gateway) sharesLimits() bool {
	return slices.ContainsFunc(g.Routes, func(r Route) bool { return anyShared(r.RateLimits) }) || slices.ContainsFunc(g.APIKeys, APIKey.SharesLimits)
}

// SharesLimits reports whether a limit of the key needs a store.
func (k APIKey) SharesLimits() bool { return anyShared(k.RateLimits) }

func anyShared(limits []Limit) bool {
	return slices.ContainsFunc(limits, func(l Limit) bool { return l.Shared })
}

func (r Route) validateLimits(at loaderr.Place) error {
	if err := validateLimits(r.Limits(), at, r.validatePer); err != nil || r.MaxConcurrent == nil {
		return err
	}
	if at = at.Option("max_concurrent"); r.MaxConcurrent.Count < 1 {
		return at.Errorf("write a number of 1 or more")
	}
	return at.Option("per").Wrap(r.validatePer(r.MaxConcurrent.Per))
}

func validateLimits(limits []Limit, at loaderr.Place, validatePer func(string) error) error {
	for i, limit := range limits {
		at := at.Item("rate_limit", i, "")
		alike := func(other Limit) bool {
			return other.Rate.Period == limit.Rate.Period && other.Per == limit.Per && other.Shared == limit.Shared
		}
		switch {
		case limit.Rate.Count < 1 || limit.Rate.Period <= 0:
			return at.Errorf("there is no limit unless one is named: write a rate such as 600/m, or remove it")
		case slices.ContainsFunc(limits[:i], alike):
			return at.Errorf("another rate_limit counts the same callers over the same period, so the higher one would do nothing: keep one")
		case cmp.Or(limit.Status, http.StatusTooManyRequests) != http.StatusTooManyRequests && limit.Status != http.StatusServiceUnavailable:
			return at.Option("status").Errorf("write 429 or 503")
		}
		if err := validatePer(limit.Per); err != nil {
			return at.Option("per").Wrap(err)
		}
	}
	return nil
}

func (r Route) validatePer(path string) error {
	switch {
	case strings.ContainsAny(path, "{}") || strings.HasPrefix(path, "claim."):
		return errors.New("write the claim's path alone, as in `per tenant`")
	case path != "" && (r.Public || r.Login != nil):
		return errors.New("this route looks at no credential, so the claim is always missing: remove per, and callers count by their address")
	case path != "" && r.Optional:
		return errors.New("a caller without a credential has no claim and would get 403, so optional would do nothing: remove it, or per")
	}
	return nil
}
