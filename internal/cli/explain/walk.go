package explain

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"go.uber.org/zap"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/policy/site"
)

// Server is one of a config's servers.
type Server struct {
	*site.Server
	// ExpectsHeaders is set if it keeps some headers with _ or . in their names.
	ExpectsHeaders bool
}

// A Judge returns one gateway's verdict, and leaves r as the next handler would get it.
type Judge func(g *site.Gateway, r *http.Request, log *zap.Logger) (*Verdict, error)

// Explain asks each gateway on the request's way, until one refuses.
func (s Server) Explain(r *http.Request, judge Judge) (*Report, error) {
	var warnings log
	report := &Report{Request: describe(r)}
	answeredBy, err := s.follow(r, report, func(g *site.Gateway, r *http.Request) (bool, error) {
		verdict, err := judge(g, r, warnings.logger())
		if err != nil {
			return false, fmt.Errorf("the gateway does not load here, where it needs the server's variables and files: %w", err)
		}
		report.add(*verdict)
		return verdict.GoesOn(), nil
	})
	switch {
	case err != nil:
		return nil, err
	case !report.judged && answeredBy != "":
		return nil, fmt.Errorf("%s answers this request before any gateway sees it: to protect it, put authgate in front", answeredBy)
	case !report.judged:
		return nil, errors.New("no route of Caddy's leads this request to a gateway: check the host and the path")
	}
	report.Logged = warnings.soFar()
	return report, nil
}

// Place puts a credential where the first gateway on the request's way looks: in
// its source called name, or without a name in the first.
func (s Server) Place(r *http.Request, credential, name string) error {
	var from []config.From
	_, err := s.follow(r, new(Report), func(first *site.Gateway, _ *http.Request) (bool, error) {
		from = first.Settings.From
		return false, nil
	})
	if err != nil {
		return err
	}
	return place(r, credential, from, name)
}

// walk follows one request through a server's routes. It runs Caddy's own
// matchers, and of the handlers only those that just change the request.
type walk struct {
	// atGateway says whether the request goes on.
	atGateway func(*site.Gateway, *http.Request) (bool, error)
	// report takes the steps outside the gateways.
	report *Report

	request *http.Request
	// skipped are the handlers since the last gateway whose effect is not known.
	skipped []string
	// answeredBy is the handler at which the request ended, if it is no gateway.
	answeredBy string
}

// follow leaves r as it is.
func (s Server) follow(r *http.Request, report *Report, atGateway func(*site.Gateway, *http.Request) (bool, error)) (answeredBy string, err error) {
	w := &walk{atGateway: atGateway, report: report, request: s.Host.Begin(r)}
	for _, name := range slices.Sorted(maps.Keys(r.Header)) {
		switch {
		case !strings.ContainsAny(name, "_."):
		case s.ExpectsHeaders:
			w.report.Unchecked = append(w.report.Unchecked, "whether the server expects the header "+name+", or drops it")
		default:
			delete(w.request.Header, name)
			w.report.Steps = append(w.report.Steps, "Caddy drops the header "+name+" for the underscore or dot in its name")
		}
	}
	err = site.Walk(s.Routes, site.All, w)
	return w.answeredBy, err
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
		return w.atGateway(step.Gateway, w.request)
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
