package cli

import (
	"os"
	"runtime/debug"
	"runtime/metrics"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"go.uber.org/zap"
)

// gcPercent is also in release/authgate.service and xcaddy.Dockerfile.
const gcPercent = 400

// giveCollectorRoom is for a process that is ours alone. On Caddy's small heap,
// Go's default collects so often that it slows every request.
func giveCollectorRoom(log *zap.Logger) {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}
	// Caddy does this only for "caddy run": nine tenths of the container's or
	// the machine's memory, unless GOMEMLIMIT or AUTOMEMLIMIT says otherwise.
	if _, err := memlimit.Set(memlimit.WithProvider(memlimit.ApplyFallback(memlimit.FromCgroup, memlimit.FromSystem))); err != nil {
		log.Warn("the collector has no memory limit: set GOMEMLIMIT", zap.Error(err))
	}
	inForce := []metrics.Sample{{Name: "/gc/gogc:percent"}, {Name: "/gc/gomemlimit:bytes"}}
	metrics.Read(inForce)
	log.Info("the collector's settings", zap.Int64("GOGC", int64(inForce[0].Value.Uint64())), zap.Uint64("GOMEMLIMIT", inForce[1].Value.Uint64()))
}
