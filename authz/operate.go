package authz

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/admin"
	"github.com/authgate/authgate/internal/observe"
)

// Metrics returns the metrics of all gateways in the process, to register once.
func Metrics() prometheus.Collector { return observe.Collector{} }

// Admin serves the administrative API of started gateways, under /authgate/.
// It checks no credential, so keep it off every public listener.
func Admin(gateways ...*Gateway) http.Handler {
	var running []admin.Gateway
	for _, g := range gateways {
		if !g.started.Load() {
			continue
		}
		view := admin.Gateway{Authn: &g.authn}
		if g.issuing != nil {
			view.KeyFiles = g.issuing.generated
		}
		running = append(running, view)
	}
	return admin.Handler(running)
}

// Summary returns what a log needs: the route, the source of a valid
// credential, and the code of a refusal, also of one that was only reported.
func (d *Decision) Summary() (route, source, code string) {
	switch {
	case d.endpoint != nil:
		route = d.endpoint.Path
	case d.match.Entry != nil:
		route = d.match.Entry.Name
	}
	if d.proof.Caller != nil {
		source = d.proof.Caller.Source
	}
	if d.refused != nil {
		code = d.refused.Code
	}
	return route, source, code
}

// Status returns that of the refusal which the client gets, or 0: also for one
// that is only reported. Serve may yet refuse what Decide has allowed.
func (d *Decision) Status() int {
	if d.refused == nil || d.action == passReported {
		return 0
	}
	return d.refused.Status
}

// record counts a request, and logs why it was or would be refused.
func (g *Gateway) record(d *Decision) {
	route, source, code := d.Summary()
	method, result := "", "allowed"
	var last *observe.LastRequest
	if c := d.proof.Caller; c != nil {
		method, last = c.Method, &c.LastRequest
	}
	if d.refused != nil {
		level, message := zap.DebugLevel, "refused"
		if result = code; d.action == passReported {
			level, message, result = zap.InfoLevel, "report_only: would be refused", "reported_"+code
		}
		if entry := g.log.Check(level, message); entry != nil {
			entry.Write(zap.String("route", route), zap.String("source", source), zap.String("code", code), zap.String("cause", d.refused.Cause))
		}
	}
	observe.Request{Route: route, Method: method, Source: source, Result: result}.Count(last)
}
