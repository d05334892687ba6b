// Package caddymodule makes authgate a part of Caddy: the handler
// http.handlers.authgate, its Caddyfile directive, its admin API, and what the
// commands under "caddy authgate" need of Caddy. Import it for its side effects.
package caddymodule

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"go.uber.org/zap"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/internal/cli/check"
	"github.com/authgate/authgate/internal/issue/state"
)

func init() { caddy.RegisterModule(new(app)) }

const appID = "authgate"

// app starts and stops the gateways of one config. Caddy provisions handlers
// to validate a config too, so they cannot open stores themselves. It has no
// settings, and the first handler loads it.
type app struct {
	mu       sync.Mutex
	gateways []*authz.Gateway
	// running spares requests the lock.
	running atomic.Bool
	failure error
	// nests is set if a request may meet more than one gateway.
	nests bool
	// ctx is dropped once the gateways have started.
	ctx *caddy.Context

	stores *state.Load
}

// history outlasts every config.
var history state.History

// CaddyModule implements caddy.Module.
func (*app) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: appID, New: func() caddy.Module { return new(app) }}
}

// Provision implements caddy.Provisioner.
func (a *app) Provision(ctx caddy.Context) error {
	a.ctx, a.stores = &ctx, history.Load(caddy.ActiveContext().Context != nil)
	return ctx.GetMetricsRegistry().Register(authz.Metrics())
}

func (a *app) add(gateway *authz.Gateway) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, other := range a.gateways {
		if err := gateway.Conflict(other); err != nil {
			return err
		}
	}
	a.gateways = append(a.gateways, gateway)
	return nil
}

// Start implements caddy.App. Caddy starts its apps in any order, so a request
// may get here first.
func (a *app) Start() error {
	if a.running.Load() {
		return nil
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.running.Load() || a.failure != nil {
		return a.failure
	}
	a.survey()
	for _, gateway := range a.gateways {
		if err := gateway.Start(); err != nil {
			a.failure = fmt.Errorf("authgate: %w", err)
			return a.failure
		}
	}
	a.running.Store(true)
	return nil
}

// survey has to wait for Start: only then are all handlers there.
func (a *app) survey() {
	ctx := *a.ctx
	a.ctx, a.nests = nil, len(a.gateways) > 1
	loaded, err := ctx.AppIfConfigured("http")
	if err != nil {
		return
	}
	layout := describe(ctx, loaded.(*caddyhttp.App))
	if a.nests = a.nests || layout.nests(); !a.nests {
		for g := range layout.handlers {
			g.Neighbours.StandAlone()
		}
	}
	for _, f := range check.Findings(layout.sites) {
		ctx.Logger().Warn(f.Cause+"; "+f.Fix, zap.String("finding", f.Code), zap.String("site", f.Site), zap.Strings("lines", f.Lines))
	}
}

// Stop implements caddy.App. The work is left to Cleanup, which Caddy calls
// after the servers have stopped, and also after a failed start.
func (*app) Stop() error { return nil }

// Cleanup implements caddy.CleanerUpper.
func (a *app) Cleanup() (err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, gateway := range a.gateways {
		err = errors.Join(err, gateway.Close())
	}
	return err
}

var (
	_ caddy.App          = (*app)(nil)
	_ caddy.Provisioner  = (*app)(nil)
	_ caddy.CleanerUpper = (*app)(nil)
)
