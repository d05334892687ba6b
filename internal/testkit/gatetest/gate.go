// Package gatetest runs a whole gateway in the test's process, without Caddy and
// on a clock that the test moves. It imports authz, so the packages below authz
// use it from an external test package, such as sessions_test.
package gatetest

import (
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/issue/state"
)

// Epoch is where every test clock starts.
var Epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

// Clock moves only when told to.
type Clock struct{ elapsed atomic.Int64 }

// Now is the clock's time.
func (c *Clock) Now() time.Time { return Epoch.Add(time.Duration(c.elapsed.Load())) }

// Advance moves the clock on.
func (c *Clock) Advance(by time.Duration) { c.elapsed.Add(int64(by)) }

// Gate is a started gateway before an upstream that notes what reaches it.
type Gate struct {
	*authz.Gateway
	*Clock
	T       testing.TB
	DataDir string
	Logs    *observer.ObservedLogs
	// Upstream, if set, answers in place of an empty 200.
	Upstream http.HandlerFunc

	// History is that of the process, which only a reload continues.
	History *state.History
}

// Start starts a gateway with its own clock and data folder, until the test ends.
func Start(t testing.TB, settings config.Gateway) *Gate {
	t.Helper()
	return (&Gate{T: t, Clock: new(Clock), DataDir: t.TempDir()}).Beside(settings)
}

// Beside starts another gateway with the same clock and data folder.
func (g *Gate) Beside(settings config.Gateway) *Gate {
	g.T.Helper()
	next, err := g.TryBeside(settings, false)
	if err != nil {
		g.T.Fatal(err)
	}
	return next
}

// TryBeside is Beside for settings that may fail.
func (g *Gate) TryBeside(settings config.Gateway, reloading bool) (*Gate, error) {
	history := g.History
	if !reloading {
		history = new(state.History)
	}
	core, logs := observer.New(zap.InfoLevel)
	gateway, err := authz.New(&settings, authz.Options{Logger: zap.New(core), Now: g.Now, DataDir: g.DataDir, Stores: history.Load(reloading)})
	if err != nil {
		return nil, err
	}
	next := &Gate{Gateway: gateway, Clock: g.Clock, T: g.T, DataDir: g.DataDir, Logs: logs, History: history}
	g.T.Cleanup(next.Stop)
	return next, gateway.Start()
}

// Restart closes the gateway and its store before it starts the next.
func (g *Gate) Restart(settings config.Gateway) *Gate {
	g.T.Helper()
	g.Stop()
	return g.Beside(settings)
}

// Stop closes the gateway.
func (g *Gate) Stop() {
	if err := g.Close(); err != nil {
		g.T.Error(err)
	}
}

// ReloadWith starts the next gateway before it closes this one.
func (g *Gate) ReloadWith(settings config.Gateway) *Gate {
	g.T.Helper()
	next, err := g.TryBeside(settings, true)
	if err != nil {
		g.T.Fatal(err)
	}
	g.Stop()
	return next
}

// Eventually waits for work that runs on real timers.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting until %s", what)
		}
	}
}
