package authz

import (
	"cmp"
	"net/http"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/policy/pins"
)

// planPins adds the pins of the route in d, which has given this verdict so far.
func (g *Gateway) planPins(r *http.Request, d *Decision, refused *refusal.Refusal) *refusal.Refusal {
	var facts pins.Facts
	if refused == nil && d.proof.Caller != nil {
		facts = notesOf(d.proof.Caller).facts
	}
	var unmet *refusal.Refusal
	if d.pins, unmet = g.pins.Add(d.pins, d.match.Entry.Route, r, facts); d.preflight && unmet != nil && unmet.Is(refusal.Forbidden) {
		return refused // a preflight never has a caller
	}
	return cmp.Or(refused, unmet)
}

// pinBody may yet refuse a request. release is to be called when that ends.
func (g *Gateway) pinBody(r *http.Request, d *Decision) (release func()) {
	if lines := d.pins.Lines(true); lines != nil && d.refused == nil {
		route, source, _ := d.Summary()
		g.log.Info("report_only: would be pinned", zap.String("route", route), zap.String("source", source), zap.Strings("pins", lines))
	}
	if d.Status() != 0 || d.preflight || !d.pins.ReadsBodies() {
		return func() {}
	}
	hold, refused := d.pins.Body(r, g.now)
	if refused != nil {
		d.action, d.refused = 0, refused
	}
	if hold == nil {
		return func() {}
	}
	return hold.Release
}

// dropBody is for a refused request, whose body has had no pins and which an error route may forward.
func dropBody(r *http.Request) {
	r.Body, r.GetBody, r.ContentLength, r.TransferEncoding = http.NoBody, nil, 0, nil
	delete(r.Header, "Content-Length")
}

// pin also changes Caddy's record of the request, which PHP and the error routes get.
func (g *Gateway) pin(r *http.Request, d *Decision) {
	plan := d.pins
	if d.Status() != 0 {
		plan = plan.Removing()
	}
	sent, before := g.neighbours.SentQuery(r), r.URL.RawQuery
	plan.Apply(r)
	pinned := r.URL.RawQuery
	if sent != before {
		pinned = plan.Query(sent)
	}
	if pinned != sent && g.neighbours.InCaddy() {
		g.neighbours.ReplaceSentQuery(r, pinned)
	}
}
