package redisstore

import (
	"errors"
	"slices"
	"sync"

	"go.uber.org/zap"
)

// logger keeps a lasting fault from flooding the log.
type logger struct {
	*zap.Logger
	said sync.Map
	// Only the goroutine of keepContact uses these.
	down   bool
	causes []setupError
}

// lost reports the start of an outage, and then each new cause that needs a person.
func (l *logger) lost(err error) {
	cause, needsPerson := errors.AsType[setupError](err)
	switch {
	case needsPerson && !slices.Contains(l.causes, cause):
		l.causes = append(l.causes, cause)
		l.Error("cannot use Redis", zap.Error(err))
	case !l.down:
		l.Error("no contact with Redis; trying again until it is back", zap.Error(err))
	}
	l.down = true
}

func (l *logger) back() {
	if l.down {
		l.Info("contact with Redis is back")
	}
	l.down, l.causes = false, nil
}

// once warns the first time only.
func (l *logger) once(message string, detail zap.Field) {
	if _, said := l.said.LoadOrStore(message, true); !said {
		l.Warn(message, detail)
	}
}
