package ratelimit_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func standing(limit, remaining, reset string) []string {
	return []string{"RateLimit-Limit: " + limit, "RateLimit-Remaining: " + remaining, "RateLimit-Reset: " + reset}
}

func TestHeadersTellOfTheTightestLimit(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		for _, daily := range []string{`"3/d"`, `{"rate": "3/d", "shared": true}`} {
			g := gatetest.Start(t, s.Usual(t, gatetest.Route("/", `"rate_limits": ["2/m", `+daily+`]`)))
			for _, step := range []struct {
				after                            time.Duration
				verdict, limit, remaining, reset string
			}{
				{0, gatetest.Passed, "2", "1", "30"},
				{0, gatetest.Passed, "2", "0", "60"},
				{500 * time.Millisecond, gatetest.RateLimited, "2", "0", "30"},
				{29500 * time.Millisecond, gatetest.Passed, "3", "0", "86370"}, // of two that are spent, the slower
				{time.Minute, gatetest.RateLimited, "3", "0", "28710"},
			} {
				g.Advance(step.after)
				retry := "Retry-After"
				if step.verdict != gatetest.Passed {
					retry += ": " + step.reset
				}
				g.Get(gatetest.PipelineKey).Want(step.verdict).WantHeaders(append(standing(step.limit, step.remaining, step.reset), retry)...)
			}
			g.Stop()
		}
	})
}

func TestHeadersReplaceTheUpstreamsAndAreExposed(t *testing.T) {
	const expose, ours = "Access-Control-Expose-Headers: ", "RateLimit-Limit, RateLimit-Remaining, RateLimit-Reset"
	for more, cors := range map[string]*config.CORS{"": nil, ", WWW-Authenticate, Retry-After": {Origins: []string{"https://app.test"}}} {
		settings := gatetest.Usual(t, gatetest.Route("/limited", `"rate_limit": "2/m"`))
		settings.CORS = cors
		g := gatetest.Start(t, settings)
		call := func(path string) gatetest.Outcome {
			return g.Send("GET "+path, gatetest.Bearer(gatetest.PipelineKey), "Origin: https://app.test")
		}
		g.Send("OPTIONS /limited", "Origin: https://app.test", "Access-Control-Request-Method: GET").WantHeaders("RateLimit-Limit")
		g.Send("GET /limited").Want(gatetest.Missing).WantHeaders("RateLimit-Limit")
		call("/limited").WantHeaders(append(standing("2", "1", "30"), expose+ours+more)...)
		g.Upstream = gatetest.Replying(http.StatusBadGateway, "", append(standing("9", "9", "9"), expose+"X-Own")...)
		call("/limited").WantHeaders(append(standing("2", "0", "60"), expose+"X-Own, "+ours+more)...)
		call("/limited").Want(gatetest.RateLimited).WantHeaders(append(standing("2", "0", "30"), expose+ours+more)...)
		call("/free").WantHeaders(standing("9", "9", "9")...)
	}
}
