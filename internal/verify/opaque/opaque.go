// Package opaque owns asking a provider about its tokens (RFC 7662), without
// letting a flood of junk through to it.
package opaque

import (
	"context"
	"crypto/sha256"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"
	"go.uber.org/zap"
	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/observe"
	"github.com/authgate/authgate/internal/verify/provider"
)

const (
	// briefly is how long any reply is repeated, also one that lets nobody in.
	briefly     = 5 * time.Second
	recentBytes = 8 << 20
)

// patience holds the waits that run on real timers.
type patience struct{ call, queue, rest time.Duration }

// Reply is what the provider has said of a token.
type Reply struct {
	// Claims is empty unless the token is active.
	Claims claims.Set
	// Until is when the provider has to be asked again.
	Until time.Time

	repeatUntil time.Time
}

// Client asks one provider.
type Client struct {
	settings Settings
	http     provider.Client
	patience patience
	log      *zap.Logger
	now      func() time.Time
	metrics  observe.Introspections

	// Known tokens have a lane of their own, where no junk can hold them up.
	unknown, known *lane
	same           singleflight.Group
	recent         *otter.Cache[[sha256.Size]byte, Reply]
	discovered     atomic.Pointer[endpoint]

	failing               atomic.Bool
	faultLog, overloadLog rate.Sometimes
	stopStarting          func()
}

// Start returns at once, and logs it if the endpoint cannot be discovered.
func Start(s Settings, log *zap.Logger, now func() time.Time) *Client {
	return start(s, log, now, patience{call: 3 * time.Second, queue: 2 * time.Second, rest: 200 * time.Millisecond})
}

func start(s Settings, log *zap.Logger, now func() time.Time, patience patience) *Client {
	c := &Client{
		settings: s, http: provider.NewClient(s.rules(), patience.call, 2*laneWidth), patience: patience,
		log: log.With(zap.String("jwt", s.Source)), now: now, metrics: observe.IntrospectionsOf(s.Source),
		unknown: newLane(), known: newLane(),
		recent: otter.Must(&otter.Options[[sha256.Size]byte, Reply]{
			MaximumWeight: recentBytes, Weigher: func(_ [sha256.Size]byte, r Reply) uint32 { return uint32(256 + len(r.Claims)) },
			ExpiryCalculator: otter.ExpiryWriting[[sha256.Size]byte, Reply](time.Minute),
		}),
		faultLog: rate.Sometimes{Interval: time.Minute}, overloadLog: rate.Sometimes{Interval: time.Minute},
	}
	ctx, cancel := c.bounded()
	var starting sync.WaitGroup
	starting.Go(func() {
		if _, err := c.endpoint(ctx); err != nil && !errors.Is(ctx.Err(), context.Canceled) {
			c.report(err)
		}
	})
	c.stopStarting = func() { cancel(); starting.Wait() }
	return c
}

// Close lets calls that are under way finish.
func (c *Client) Close() error {
	c.stopStarting()
	c.recent.StopAllGoroutines()
	c.http.Close()
	return nil
}

var errOverloaded = errors.New("too many tokens are waiting to be asked about; try again in a second")

// Ask makes one call for all who bring the same token meanwhile. wasActive is for
// a token that has passed before. No error has the token or the secret.
func (c *Client) Ask(ctx context.Context, token string, digest [sha256.Size]byte, wasActive bool) (Reply, error) {
	if reply, ok := c.repeat(digest); ok {
		return reply, nil
	}
	lane := c.unknown
	if wasActive {
		lane = c.known
	}
	// The call is not the first client's, so it goes on if that one leaves.
	answered := c.same.DoChan(string(digest[:]), func() (any, error) { return c.askInTurn(lane, token, digest) })
	select {
	case result := <-answered:
		return result.Val.(Reply), result.Err
	case <-ctx.Done():
		return Reply{}, errors.New("the client left before the provider had answered; wait longer")
	}
}

func (c *Client) repeat(digest [sha256.Size]byte) (Reply, bool) {
	reply, found := c.recent.GetIfPresent(digest)
	return reply, found && c.now().Before(reply.repeatUntil)
}

func (c *Client) askInTurn(lane *lane, token string, digest [sha256.Size]byte) (Reply, error) {
	if reply, ok := c.repeat(digest); ok { // another call has just ended
		return reply, nil
	}
	if !lane.enter(c.patience.queue) {
		c.metrics.Overloaded.Inc()
		c.overloadLog.Do(func() {
			c.log.Warn("more opaque tokens arrive than the provider is asked about, so some get 503; if they are junk, set prefix in introspect")
		})
		return Reply{}, errOverloaded
	}
	// The latency is that of the real clock.
	asked, began := c.now(), time.Now()
	active, err := c.call(token)
	c.metrics.Latency.Observe(time.Since(began).Seconds())
	switch c.report(err); {
	case err != nil:
		c.metrics.Failed.Inc()
		lane.leaveAfter(c.patience.rest)
		return Reply{}, err
	case active == "":
		c.metrics.Inactive.Inc()
		lane.leaveAfter(c.patience.rest)
	default:
		c.metrics.Active.Inc()
		lane.leave()
	}
	reply := Reply{active, asked.Add(c.settings.Cache), asked.Add(min(c.settings.Cache, briefly))}
	c.recent.Set(digest, reply)
	return reply, nil
}

// report logs a fault once a minute at most, and its end.
func (c *Client) report(err error) {
	if err != nil {
		c.faultLog.Do(func() {
			c.failing.Store(true)
			c.log.Error("cannot ask the provider about opaque tokens, so they get 503", zap.Error(err))
		})
	} else if c.failing.Swap(false) {
		c.log.Info("the provider answers about opaque tokens again")
	}
}
