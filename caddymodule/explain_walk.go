package caddymodule

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/authgate/authgate/internal/explain"
)

// walk follows one request through a server's routes. It runs Caddy's own
// matchers, and of the handlers only those that just change the request.
type walk struct {
	ctx    caddy.Context
	server *caddyhttp.Server
	// judge is called at each gateway, and says whether the request goes on.
	judge func(*Handler, *http.Request) (bool, error)
	// report takes the steps outside the gateways.
	report *explain.Report

	request *http.Request
	groups  map[string]bool
	// skipped are the handlers since the last gateway whose effect is not known.
	skipped []string
	// answeredBy is the handler at which the request ended, if it is no gateway.
	answeredBy string
}

// follow leaves r as it is.
func (w *walk) follow(r *http.Request) error {
	w.request = caddyhttp.PrepareRequest(r.Clone(r.Context()), caddy.NewReplacer(), httptest.NewRecorder(), w.server)
	w.groups = map[string]bool{}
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
	_, err := w.routes(w.server.Routes, 0)
	return err
}

func (w *walk) routes(routes caddyhttp.RouteList, depth int) (goesOn bool, err error) {
	if depth > maxDepth {
		return false, errors.New("the config's routes invoke each other without end: remove one invoke")
	}
	for _, route := range routes {
		if route.Group != "" && w.groups[route.Group] {
			continue
		}
		matches, err := w.matches(route)
		if err != nil {
			return false, err
		}
		if !matches {
			continue
		}
		w.groups[route.Group] = true
		for _, raw := range route.HandlersRaw {
			if goesOn, err := w.handle(raw, depth); err != nil || !goesOn {
				return false, err
			}
		}
		if route.Terminal {
			return false, nil
		}
	}
	return true, nil
}

func (w *walk) matches(route caddyhttp.Route) (bool, error) {
	raw, err := json.Marshal(route.MatcherSetsRaw)
	if err != nil {
		return false, err
	}
	if w.request.RemoteAddr == "" && (bytes.Contains(raw, []byte("remote_ip")) || bytes.Contains(raw, []byte("client_ip"))) {
		return false, errors.New("the config routes this request by the client's address: give it with --client-ip")
	}
	if err := route.ProvisionMatchers(w.ctx); err != nil {
		return false, err
	}
	return route.MatcherSets.AnyMatchWithError(w.request)
}

func (w *walk) handle(raw json.RawMessage, depth int) (goesOn bool, err error) {
	h, inner, err := outline(raw, w.server)
	if err != nil {
		return false, err
	}
	switch h.Handler {
	case "subroute", "invoke":
		return w.routes(inner, depth+1)
	case appID:
		return w.gateway(raw)
	case "rewrite", "headers", "vars", "map":
		return true, w.change(h.Handler, raw)
	case "encode", "log_append", "tracing", "request_body", "templates", "push", "intercept":
		return true, nil
	case "reverse_proxy", "static_response", "file_server", "error", "metrics":
		// With handle_response, as under forward_auth, the request may go on.
		if h.HandleResponse == nil {
			w.answeredBy = h.Handler
			return false, nil
		}
	}
	w.skipped = append(w.skipped, h.Handler)
	return true, nil
}

func (w *walk) gateway(raw json.RawMessage) (goesOn bool, err error) {
	handler := new(Handler)
	settings, err := withoutName(raw)
	if err == nil {
		err = caddy.StrictUnmarshalJSON(settings, handler)
	}
	if err != nil {
		return false, fmt.Errorf("authgate: %w", err)
	}
	for _, name := range w.skipped {
		w.report.Unchecked = append(w.report.Unchecked, "the handler "+name+", which comes before the gateway and may change or refuse the request")
	}
	w.skipped = nil
	return w.judge(handler, w.request)
}

func (w *walk) change(name string, raw json.RawMessage) error {
	settings, err := withoutName(raw)
	if err != nil {
		return err
	}
	loaded, err := w.ctx.LoadModuleByID("http.handlers."+name, settings)
	if err != nil {
		return err
	}
	line := func() string { return w.request.Method + " " + w.request.URL.EscapedPath() }
	before := line()
	err = loaded.(caddyhttp.MiddlewareHandler).ServeHTTP(httptest.NewRecorder(), w.request, caddyhttp.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) error {
		w.request = r
		return nil
	}))
	if line() != before {
		w.report.Steps = append(w.report.Steps, "Caddy rewrites the request to "+line())
	}
	return err
}

// withoutName leaves a handler's own settings.
func withoutName(raw json.RawMessage) (json.RawMessage, error) {
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(raw, &fields); err != nil {
		return nil, err
	}
	delete(fields, "handler")
	return json.Marshal(fields)
}
