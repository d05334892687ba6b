package redisstore

import (
	"errors"
	"slices"
	"sync"

	"go.uber.org/zap"
)

// outageLog reports the start and the end of an outage, and in between each
// new cause that needs a person.
type outageLog struct {
	log    *zap.Logger
	down   bool
	causes []setupError
}

func (o *outageLog) note(err error) {
	cause, needsPerson := errors.AsType[setupError](err)
	switch {
	case needsPerson && !slices.Contains(o.causes, cause):
		o.causes = append(o.causes, cause)
		o.log.Error("cannot use Redis", zap.Error(err))
	case !o.down:
		o.log.Error("no contact with Redis; trying again until it is back", zap.Error(err))
	}
	o.down = true
}

func (o *outageLog) end() {
	if o.down {
		o.log.Info("contact with Redis is back")
	}
	o.down, o.causes = false, nil
}

// warnings logs each message the first time only.
type warnings struct {
	log  *zap.Logger
	said sync.Map
}

func (w *warnings) once(message string, detail zap.Field) {
	if _, said := w.said.LoadOrStore(message, true); !said {
		w.log.Warn(message, detail)
	}
}
