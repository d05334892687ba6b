package authz

import (
	"github.com/prometheus/client_golang/prometheus"
	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/base/observe"
)

// Metrics returns the metrics of all gateways in the process, to register once.
func Metrics() prometheus.Collector { return observe.Collector{} }

// record counts a request, and logs why it was or would be refused.
func (g *Gateway) record(d *Decision) {
	route, source, code := d.Summary()
	method, result := "", "allowed"
	var last *observe.LastRequest
	if c := d.proof.Caller; c != nil {
		method, last = c.Method(), &c.LastRequest
	}
	if d.refused != nil {
		if result = code; d.action == passReported {
			result = "reported_" + code
		}
		g.logRefusal(d)
	}
	observe.Request{Route: route, Method: method, Source: source, Result: result}.Count(last)
}

func (g *Gateway) logRefusal(d *Decision) {
	level, message := zap.DebugLevel, "refused"
	if d.action == passReported {
		level, message = zap.InfoLevel, "report_only: would be refused"
	}
	if entry := g.log.Check(level, message); entry != nil {
		route, source, code := d.Summary()
		entry.Write(zap.String("route", route), zap.String("source", source), zap.String("code", code), zap.String("cause", d.refused.Cause))
	}
}
