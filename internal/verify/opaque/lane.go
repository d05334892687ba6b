package opaque

import "time"

const (
	laneWidth   = 32
	queueLength = 1024
)

// lane bounds the calls in flight, and those that wait.
type lane struct{ waiting, slots chan struct{} }

func newLane() *lane {
	return &lane{make(chan struct{}, queueLength), make(chan struct{}, laneWidth)}
}

func (l *lane) enter(patience time.Duration) bool {
	select {
	case l.waiting <- struct{}{}:
		defer func() { <-l.waiting }()
	default:
		return false
	}
	timer := time.NewTimer(patience)
	defer timer.Stop()
	select {
	case l.slots <- struct{}{}:
		return true
	case <-timer.C:
		return false
	}
}

func (l *lane) leave() { <-l.slots }

// leaveAfter keeps the slot idle, which bounds the rate of calls that let nobody in.
func (l *lane) leaveAfter(rest time.Duration) { time.AfterFunc(rest, l.leave) }
