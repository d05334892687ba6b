package jwks

import (
	"slices"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/verify/provider"
)

const maxSkippedInLog = 10

// reporter logs what changes from one fetch to the next, not every fetch.
type reporter struct {
	log     *zap.Logger
	skipped []string
	failure failure
}

type failure struct {
	cause    string
	haveKeys bool
}

func newReporter(log *zap.Logger, settings Settings) *reporter {
	if target, err := settings.firstURL(); err == nil {
		log = log.With(zap.String("url", provider.Display(target)))
	}
	return &reporter{log: log}
}

func (r *reporter) failed(err error, haveKeys bool) {
	latest := failure{err.Error(), haveKeys}
	switch {
	case latest == r.failure:
	case haveKeys:
		r.log.Warn("cannot fetch the provider's keys; keeping the last good ones until max_stale, and retrying", zap.Error(err))
	default:
		r.log.Error("cannot fetch the provider's keys; its tokens get 503 until a retry succeeds", zap.Error(err))
	}
	r.failure = latest
}

func (r *reporter) fetched(count int, changed bool, skipped []string) {
	if changed || r.failure != (failure{}) {
		r.log.Info("fetched the provider's keys", zap.Int("keys", count))
	}
	slices.Sort(skipped)
	if len(skipped) > 0 && !slices.Equal(skipped, r.skipped) {
		r.log.Warn("skipped keys that cannot verify tokens",
			zap.Int("count", len(skipped)), zap.Strings("reasons", skipped[:min(len(skipped), maxSkippedInLog)]))
	}
	r.skipped, r.failure = skipped, failure{}
}
