package pool

import (
	"slices"
	"sync/atomic"

	"go.uber.org/zap/zapcore"
)

// relay is a log core whose target can change.
type relay struct {
	target *atomic.Pointer[zapcore.Core]
	fields []zapcore.Field
}

func (r relay) core() zapcore.Core { return (*r.target.Load()).With(r.fields) }

func (r relay) Enabled(level zapcore.Level) bool { return (*r.target.Load()).Enabled(level) }

func (r relay) With(fields []zapcore.Field) zapcore.Core {
	return relay{r.target, slices.Concat(r.fields, fields)}
}

func (r relay) Check(e zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	return r.core().Check(e, checked)
}

func (r relay) Write(e zapcore.Entry, fields []zapcore.Field) error { return r.core().Write(e, fields) }

func (r relay) Sync() error { return r.core().Sync() }
