package opaque

import (
	"time"

	"go.uber.org/zap"
)

const LaneWidth, QueueLength = laneWidth, queueLength

// StartWith is Start with other real timers.
func StartWith(s Settings, log *zap.Logger, now func() time.Time, call, queue, rest time.Duration) *Client {
	return start(s, log, now, patience{call, queue, rest})
}

// Waiting counts the new tokens that wait for their turn.
func (c *Client) Waiting() int { return len(c.unknown.waiting) }
