package test

import (
	"encoding/json"
	"fmt"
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

type period struct{ from, to time.Time }

func (p period) overlaps(other period) bool {
	return !p.to.Before(other.from) && !other.to.Before(p.from)
}

type action string

const (
	starting      action = "upgrade"
	using         action = "use"
	renewing      action = "renewal"
	revoking      action = "revocation"
	rotatingToken action = "rotation"
)

// attempt is a request, from its sending to its reply.
type attempt struct {
	period
	action action
	node   int
	// status is 0 if no reply came.
	status int
	got    harness.Grant
}

func (a attempt) honoured() bool { return a.status == http.StatusOK }

// mayEnd is true also where the outcome is unknown.
func (a attempt) mayEnd() bool {
	return (a.action == renewing || a.action == revoking) && a.status != http.StatusUnauthorized
}

func (a attempt) String() string {
	const clock = "15:04:05.000"
	return fmt.Sprintf("\n%s to %s: %s on node %d got %d", a.from.Format(clock), a.to.Format(clock), a.action, a.node, a.status)
}

// subject is an access token with its refresh token, or an outside JWT, and
// all that was tried with it, in the order of the replies.
type subject struct {
	issued   period
	attempts []attempt
}

// faultPeriods says when what went wrong. Only a failover and a flush lose data.
type faultPeriods struct {
	gatewayDown, failover, flush period
	outages                      []period
}

// rule says whether it speaks of an attempt, and if so whether that kept it.
type rule func(s *subject, a attempt) (applies, kept bool)

func (f faultPeriods) judge(t *testing.T, subjects []*subject) {
	t.Helper()
	for name, holds := range map[string]rule{
		"a node that runs answers":    f.isAnswered,
		"a refresh token works once":  f.spendsOnce,
		"an ended token is refused":   f.staysEnded,
		"a flush ends every session":  f.endsWithFlush,
		"an issued token is not lost": f.isNotLost,
		"a token has one successor":   f.hasOneSuccessor,
	} {
		judged, broken := 0, 0
		for _, s := range subjects {
			for _, a := range s.attempts {
				applies, kept := holds(s, a)
				if !applies {
					continue
				}
				if judged++; kept {
					continue
				}
				if broken++; broken == 1 {
					t.Errorf("%q is broken by:%v\namong:%v\nwith the faults %+v", name, a, s.attempts, f)
				}
			}
		}
		if t.Logf("%s: %d replies judged, %d wrong", name, judged, broken); judged == 0 {
			t.Errorf("the load never put %q to the test", name)
		}
	}
}

// lasting reports whether the failover cannot have lost a write.
func (f faultPeriods) lasting(write period) bool { return !write.overlaps(f.failover) }

func (f faultPeriods) isAnswered(_ *subject, a attempt) (applies, kept bool) {
	return a.node != 0 || !a.overlaps(f.gatewayDown), slices.Contains([]int{200, 401, 503}, a.status)
}

func (f faultPeriods) spendsOnce(s *subject, a attempt) (applies, kept bool) {
	return a.action == renewing && slices.ContainsFunc(s.attempts, func(end attempt) bool {
		if end == a || !end.mayEnd() || !end.honoured() || !f.lasting(end.period) {
			return false
		}
		return end.to.Before(a.from) || end.action == renewing && f.lasting(a.period)
	}), !a.honoured()
}

// overdue reports whether every node must know by now of a change.
func (f faultPeriods) overdue(change period, now time.Time) bool {
	if slices.ContainsFunc(f.outages, period{change.from, change.to.Add(noticeWithin)}.overlaps) {
		return now.Sub(change.to) > trustAtMost
	}
	return now.Sub(change.to) > noticeWithin
}

func (f faultPeriods) staysEnded(s *subject, a attempt) (applies, kept bool) {
	return a.action == using && slices.ContainsFunc(s.attempts, func(end attempt) bool {
		return end.mayEnd() && end.honoured() && f.lasting(end.period) &&
			(end.node == a.node && end.to.Before(a.from) || f.overdue(end.period, a.from))
	}), !a.honoured()
}

func (f faultPeriods) endsWithFlush(s *subject, a attempt) (applies, kept bool) {
	return (a.action == using || a.action == renewing) && s.issued.to.Before(f.flush.from) && f.overdue(f.flush, a.from), !a.honoured()
}

func (f faultPeriods) isNotLost(s *subject, a attempt) (applies, kept bool) {
	ended := slices.ContainsFunc(s.attempts, func(end attempt) bool { return end != a && end.mayEnd() && end.from.Before(a.to) })
	flushed := f.flush.overlaps(period{s.issued.from, a.to})
	return (a.action == using || a.action == renewing) && f.lasting(s.issued) && !ended && !flushed, a.status != http.StatusUnauthorized
}

func (f faultPeriods) hasOneSuccessor(s *subject, a attempt) (applies, kept bool) {
	if a.action != rotatingToken || !a.honoured() {
		return false, false
	}
	first := s.attempts[slices.IndexFunc(s.attempts, attempt.honoured)]
	flushed := f.flush.overlaps(period{s.attempts[0].from, a.to}) || f.flush.overlaps(a.period)
	return a != first && f.lasting(first.period) && !flushed, signedPart(a.got.Access) == signedPart(first.got.Access)
}
