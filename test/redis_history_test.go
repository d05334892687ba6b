package test

import (
	"encoding/json"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

// TestRedisHistory records every reply while one fault follows another, and
// judges them afterwards.
func TestRedisHistory(t *testing.T) {
	t.Parallel()
	redis := testkit.StartRedisSentinel(t, testkit.RedisOptions{AOF: true, Password: harness.RedisPassword})
	a, b := harness.NewFleet(t).Quiet().Pair(redis.URL())
	load := &redisLoad{t: t, nodes: [2]harness.Client{a.Client, b.Client}}
	stop := load.start()
	defer stop()
	during := func(fault func()) period {
		load.awaitProgress()
		from := time.Now()
		fault()
		return period{from, time.Now()}
	}

	var faults faultPeriods
	faults.gatewayDown = during(a.Restart)
	restarted := during(func() {
		redis.Primary.Restart()
		harness.AwaitStore(t, a, b)
	})
	frozen := during(func() {
		redis.Primary.Freeze()
		b.RepeatUntil(t, harness.Upgrading(), http.StatusServiceUnavailable)
		time.Sleep(time.Second) // until both nodes have given up their connections
		redis.Primary.Thaw()
		harness.AwaitStore(t, a, b)
	})
	redis.AwaitReplication()
	faults.failover = during(func() {
		redis.AwaitReplication() // so all that was answered before this period is safe
		old := redis.Primary
		redis.FailOver()
		old.Await("tracking_clients:0", "INFO", "clients")
		harness.AwaitStore(t, a, b)
	})
	faults.flush = during(redis.Primary.Flush)
	faults.outages = []period{restarted, frozen, faults.failover}
	load.awaitProgress()
	stop()
	faults.judge(t, load.subjects)
}

// redisLoad is clients that use two nodes in turn.
type redisLoad struct {
	t     *testing.T
	nodes [2]harness.Client
	// rounds counts the sessions that went as planned from start to end.
	rounds atomic.Int64

	mu       sync.Mutex
	subjects []*subject
}

func (l *redisLoad) start() (stop func()) {
	const clients = 6
	var (
		stopped atomic.Bool
		group   sync.WaitGroup
	)
	for range clients {
		group.Go(func() {
			var replays []func()
			for ; !stopped.Load(); time.Sleep(20 * time.Millisecond) {
				replays = slices.Concat(replays, l.session(), l.rotation())
				for range min(4, len(replays)) {
					replays[rand.N(len(replays))]()
				}
			}
		})
	}
	return func() {
		stopped.Store(true)
		group.Wait()
	}
}

// awaitProgress lets the load run for long enough that a missed notice shows.
func (l *redisLoad) awaitProgress() {
	time.Sleep(noticeWithin)
	goal := l.rounds.Load() + 40
	harness.Eventually(l.t, "sessions to work", func() bool { return l.rounds.Load() >= goal })
}

func (l *redisLoad) add(s *subject) *subject {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.subjects = append(l.subjects, s)
	return s
}

// send notes a reply under the token that the request was about.
func (l *redisLoad) send(about *subject, does action, node int, r harness.Request) attempt {
	sent := time.Now()
	got, err := l.nodes[node].Try(r)
	made := attempt{period: period{sent, time.Now()}, action: does, node: node, status: got.Status}
	if err == nil && got.Status == http.StatusServiceUnavailable {
		got.Refused(l.t, got.Status, "unavailable")
	} else if got.Status == http.StatusOK && does != using && json.Unmarshal([]byte(got.Body), &made.got) != nil {
		l.t.Errorf("%s, want JSON", got)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	about.attempts = append(about.attempts, made)
	return made
}

func (l *redisLoad) sendToBoth(about *subject, does action, r harness.Request) (made [2]attempt) {
	var group sync.WaitGroup
	for node := range made {
		group.Go(func() { made[node] = l.send(about, does, node, r) })
	}
	group.Wait()
	return made
}

// session starts one, renews it twice on both nodes at once, and mostly revokes
// it. It returns requests that try its tokens again later.
func (l *redisLoad) session() (replays []func()) {
	replay := func(about *subject, does action, r harness.Request) {
		replays = append(replays, func() { l.send(about, does, rand.N(2), r) })
	}
	issue := l.send(l.add(new(subject)), starting, rand.N(2), harness.Upgrading())
	// A late reuse would end the session, so one that is kept has no renewals.
	keep := rand.N(4) == 0
	for renewals := 0; issue.honoured(); renewals++ {
		tokens, pair := issue.got, l.add(&subject{issued: issue.period})
		l.sendToBoth(pair, using, tokens.Calling())
		if replay(pair, using, tokens.Calling()); keep {
			break
		}
		replay(pair, renewing, tokens.Renewing())
		if renewals == 2 {
			if l.send(pair, revoking, rand.N(2), tokens.SigningOut()).honoured() {
				l.rounds.Add(1)
			}
			l.sendToBoth(pair, using, tokens.Calling())
			break
		}
		race := l.sendToBoth(pair, renewing, tokens.Renewing())
		if issue = race[0]; !issue.honoured() {
			issue = race[1]
		}
		l.sendToBoth(pair, using, tokens.Calling())
	}
	return replays
}

func (l *redisLoad) rotation() (replays []func()) {
	token, r := l.add(new(subject)), harness.RotatingOnDemand(harness.OutsideJWT(l.t, "alice", time.Hour))
	l.sendToBoth(token, rotatingToken, r)
	return []func(){func() { l.send(token, rotatingToken, rand.N(2), r) }}
}
