package ratelimit

import (
	"cmp"
	"net/http"
	"strconv"
	"time"

	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/wire/response"
)

// Standing is what a client is told of its tightest limit. The zero Standing tells nothing.
type Standing struct {
	limit, remaining int
	// reset is the time until the allowance is whole, or after a refusal, until a request fits.
	reset time.Duration
}

// tighterThan prefers the limit with the fewest requests left, and of those the slowest.
func (s Standing) tighterThan(other Standing) bool {
	return other.limit == 0 || cmp.Or(cmp.Compare(s.remaining, other.remaining), cmp.Compare(other.reset, s.reset)) < 0
}

// verdict finds the tightest limit.
func verdict(accounts []account, passed bool) (tightest Standing, _ *refusal.Refusal) {
	var of *Charge
	for i := range accounts {
		a := &accounts[i]
		s := Standing{a.Size, a.Remaining(), a.Until(0)}
		if !passed {
			s.reset = max(a.Until(float64(a.Size-1)), time.Second)
		}
		if s.tighterThan(tightest) {
			tightest, of = s, a.Charge
		}
	}
	if passed {
		return tightest, nil
	}
	return tightest, refusal.RateLimited.After(tightest.reset).As(cmp.Or(of.Status, refusal.RateLimited.Status), refusal.RateLimited.Code).
		Because("the caller is over the rate_limit of %d in %s; slow down, or raise it", of.Rate.Count, time.Duration(of.Rate.Period))
}

// SetHeaders replaces an upstream's headers of the same names.
func (s Standing) SetHeaders(h http.Header) {
	if s.limit == 0 {
		return
	}
	values := []string{strconv.Itoa(s.limit), strconv.Itoa(s.remaining), strconv.FormatInt(int64((s.reset+time.Second-1)/time.Second), 10)}
	h["Ratelimit-Limit"], h["Ratelimit-Remaining"], h["Ratelimit-Reset"] = values[0:1:1], values[1:2:2], values[2:3:3]
	if h[response.ExposeHeaders] == nil {
		h[response.ExposeHeaders] = []string{"RateLimit-Limit, RateLimit-Remaining, RateLimit-Reset"}
	} else {
		response.AddToList(h, response.ExposeHeaders, "RateLimit-Limit", "RateLimit-Remaining", "RateLimit-Reset")
	}
}
