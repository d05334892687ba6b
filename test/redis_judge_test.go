package test

import (
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/authgate/authgate/test/harness"
)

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
