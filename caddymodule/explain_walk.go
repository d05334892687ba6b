package caddymodule

import (
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/authgate/authgate/internal/cli/explain"
	"github.com/authgate/authgate/internal/policy/site"
)

// walk follows one request through a server's routes. It runs Caddy's own
// matchers, and of the handlers only those that just change the request.
type walk struct {
	server   *caddyhttp.Server
	routes   *site.Server
	handlers map[*site.Gateway]*Handler
	// judge is called at each gateway, and says whether the request goes on.
	judge func(*Handler, *http.Request) (bool, error)
	// report takes the steps outside the gateways.
	report *explain.Report

	request *http.Request
	// skipped are the handlers since the last gateway whose effect is not known.
	skipped []string
	// answeredBy is the handler at which the request ended, if it is no gateway.
	answeredBy string
}

// follow leaves r as it is.
func (w *walk) follow(r *http.Request) error {
	w.request = w.routes.Host.Begin(r)
	for _, name := range slices.Sorted(maps.Keys(r.Header)) {
		switch {
		case !strings.ContainsAny(name, "_."):
		case len(w.server.ExpectedUnderscoreHeaders)+len(w.server.ExpectedDotHeaders) > 0:
			w.report.Unchecked = append(w.report.Unchecked, "whether the server expects the header "+name+", or drops it")
		default:
			delete(w.request.Header, name)
			w.report.Steps = append(w.report.Steps, "Caddy drops the header "+name+" for the underscore or dot in its name")
		}
	}
	return site.Walk(w.routes.Routes, site.All, w)
}

func (w *walk) Holds(condition *site.Condition) (bool, error) {
	if w.request.RemoteAddr == "" && (strings.Contains(condition.Key, "remote_ip") || strings.Contains(condition.Key, "client_ip")) {
		return false, errors.New("the config routes this request by the client's address: give it with --client-ip")
	}
	return condition.Holds(w.request)
}

func (w *walk) Take(step *site.Step) (goesOn bool, err error) {
	switch {
	case step.Kind == site.Gate:
		for _, name := range w.skipped {
			w.report.Unchecked = append(w.report.Unchecked, "the handler "+name+", which comes before the gateway and may change or refuse the request")
		}
		w.skipped = nil
		// Gateways hand each other what they remove.
		setUser(w.request, replacerOf(w.request), nil, true)
		return w.judge(w.handlers[step.Gateway], w.request)
	case step.Kind == site.Unknown || step.MayGoOn:
		w.skipped = append(w.skipped, step.Name)
	case step.Kind&site.Ends != 0:
		w.answeredBy = step.Name
		return false, nil
	case step.Run != nil:
		line := func() string { return w.request.Method + " " + w.request.URL.EscapedPath() }
		before := line()
		if err = step.Run(w.request); line() != before {
			w.report.Steps = append(w.report.Steps, "Caddy rewrites the request to "+line())
		}
	}
	return true, err
}
