package authz

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/cli/adminclient"
	"github.com/authgate/authgate/internal/cli/explain"
	"github.com/authgate/authgate/internal/issue/revocation"
	"github.com/authgate/authgate/internal/issue/state"
	"github.com/authgate/authgate/internal/policy/ratelimit"
	"github.com/authgate/authgate/internal/verify/lastuse"
	"github.com/authgate/authgate/internal/wire/params"
)

// Explanation is a decision in words: Allowed, Route, Source and Steps; for a
// refusal Status, Code, Cause and Fix; and what stayed Unchecked.
type Explanation = explain.Verdict

// Explain decides on r as a gateway with these settings would, and changes no
// state. It fetches remote keys, and asks about an opaque token. adminGet, which may be nil, gets a URI from
// the [Admin] API of a running server, to see its sessions and revocations.
// A binding is checked only if r has a RemoteAddr. A request that goes on is left
// as the next handler would get it.
func Explain(settings *config.Gateway, options Options, adminGet func(uri string) ([]byte, error), r *http.Request) (_ *Explanation, err error) {
	g, err := New(settings, options)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, g.Close()) }()
	blocks := g.followProviders()
	var (
		own   *issuer
		blind error
	)
	if g.issuing != nil {
		var view *state.State
		view, blind = g.viewState(r.Context(), adminGet)
		if own, err = g.newIssuer(g.issuing, view, nil); err != nil {
			return nil, err
		}
		// Explaining signs nothing, and there may be no key yet.
		own.identity = nil
		// A server whose store fails does not take a token at its word either.
		if blind != nil && !errors.Is(blind, adminclient.ErrStoreFails) {
			own.sessions = own.sessions.Blind()
		}
	}
	parts := g.authnParts(blocks, own)
	parts.Cache = new(authn.Cache)
	parts.FailOpen = true // what could not be read is reported as unchecked
	if blind != nil || r.RemoteAddr == "" {
		parts.ClientOf = nil
	}
	if parts.LastUse = lastuse.Open(nil, g.log, g.now); r.RemoteAddr == "" {
		parts.AddressOf = nil
	}
	// The shared counters would charge the request to a caller of a gateway in this process.
	g.run(parts, ratelimit.New(), own)

	d := g.Decide(r)
	// Any other endpoint's answer depends on the body.
	readsMetadata := d.action == answerEndpoint && d.endpoint.AnyOrigin && slices.Contains([]string{http.MethodGet, http.MethodHead, http.MethodOptions}, r.Method)
	e := &Explanation{Allowed: d.refused == nil && (d.action != answerEndpoint || readsMetadata), Steps: g.stepsOf(&d), Reported: d.action == passReported}
	e.Answered = d.action == answerPreflight || d.action == answerEndpoint
	e.Route, e.Source, e.Code = d.Summary()
	if d.refused != nil {
		e.Status, e.Cause = d.refused.Status, d.refused.Cause
		if end := strings.LastIndex(e.Cause, "; "); end >= 0 {
			e.Cause, e.Fix = e.Cause[:end], e.Cause[end+2:]
		}
	}
	e.Unchecked = g.uncheckedOf(&d, blind, &parts)
	if e.GoesOn() {
		g.prepare(r, &d)
		e.Steps = append(e.Steps, g.pinSteps(r, &d)...)
	}
	return e, nil
}

// pinSteps is for a request that has been prepared.
func (g *Gateway) pinSteps(r *http.Request, d *Decision) (steps []string) {
	if d.refused == nil {
		for _, line := range d.pins.Lines(true) {
			steps = append(steps, "without report_only, the route "+line)
		}
	}
	enforced := d.pins.Lines(false)
	for _, line := range enforced {
		steps = append(steps, "the route "+line)
	}
	if enforced == nil {
		return steps
	}
	shown := url.URL{Path: r.URL.Path, RawPath: r.URL.RawPath, RawQuery: d.pins.Query(params.WithoutValues(g.sources.StripQuery(r.URL.RawQuery, nil)))}
	receiver := "the upstream"
	if g.neighbours.Reworked() || g.neighbours.Requeries() {
		receiver = "the next handler"
	}
	return append(steps, receiver+" gets "+r.Method+" "+shown.RequestURI())
}

// viewState also returns why the store cannot be seen, if it cannot.
func (g *Gateway) viewState(ctx context.Context, adminGet func(string) ([]byte, error)) (s *state.State, blind error) {
	view := &adminclient.View{Fetch: adminGet, StoreID: g.issuing.location.ID()}
	s = state.View(view, g.now)
	if blind = errors.New("no running server was asked"); adminGet != nil {
		if blind = view.Prefetch(revocation.Keys()...); blind == nil {
			blind = s.Revocations.Load(ctx, revocation.Keys())
		}
	}
	return s, blind
}

func (g *Gateway) stepsOf(d *Decision) []string {
	route, c := d.match.Entry, d.proof.Caller
	switch {
	case route == nil:
		return []string{}
	case d.action == answerEndpoint && d.endpoint.AnyOrigin:
		return []string{"the gateway serves a resource's metadata here, to anyone"}
	case d.action == answerEndpoint:
		return []string{"the gateway answers this path itself"}
	case d.match.Closed && !d.preflight && !route.Deny:
		return []string{"no route covers this method on this path"}
	}
	steps := []string{"route " + route.Name + " is the most specific one for this path"}
	if route == g.anyCredential {
		steps[0] = "no route covers the request, so it needs a valid credential"
	}
	if d.other != "" {
		steps[0] = fmt.Sprintf("the request is also acted on as %.200q: %s", d.other, steps[0])
	}
	switch {
	case d.preflight:
		return append(steps, "the request is a CORS preflight, which needs no credential")
	case c == nil && d.refused == nil:
		return append(steps, "the route takes requests without a credential")
	case c == nil:
		return steps
	}
	if failed := d.proof.Failed; failed != nil {
		steps = append(steps, "an earlier try failed: "+failed.Cause)
	}
	what := c.Method()
	if c.Opaque() != nil {
		what += " token"
		steps = append(steps, "the credential is no JWT and no API key, so the provider of jwt "+c.Source()+" was asked, and says that it is active")
	}
	steps = append(steps, fmt.Sprintf("the %s holds a verified %s of %s%s", d.proof.Credential.From, what, c.Source(), detailsOf(new(c.Unpack()))))
	if d.passed >= passedAllow {
		steps = append(steps, fmt.Sprintf("the route allows %q, which covers %s", allowed(route.Allow), c.Source()))
	}
	if d.passed >= passedRules && len(route.Require) > 0 {
		steps = append(steps, "every require holds")
	}
	return steps
}

func detailsOf(id *Identity) (details string) {
	if id.User != "" {
		details += fmt.Sprintf(", user %.200q", id.User)
	}
	if len(id.Roles) > 0 {
		details += fmt.Sprintf(", roles %.80q", id.Roles)
	}
	if len(id.Scopes) > 0 {
		details += fmt.Sprintf(", scopes %.80q", id.Scopes)
	}
	if !id.Expires.IsZero() {
		details += ", expiry " + id.Expires.UTC().Format(time.RFC3339)
	}
	return details
}

func (g *Gateway) uncheckedOf(d *Decision, blind error, parts *authn.Parts) (unchecked []string) {
	c := d.proof.Caller
	if d.action == answerEndpoint && !d.endpoint.AnyOrigin {
		return []string{"the endpoint's answer, which depends on the body"}
	}
	if c != nil && c.Class() != authn.AsKey && blind != nil {
		unchecked = append(unchecked, "whether the token was revoked or replaced: the store cannot be read ("+blind.Error()+")")
	}
	if c != nil && c.Access() != nil && c.Access().IsBound() && parts.ClientOf == nil {
		unchecked = append(unchecked, "the token's binding, which needs the store and the client's address and headers")
	}
	if c != nil && c.Key() != nil && c.Key().Terms != nil && c.Key().Terms.From != nil && parts.AddressOf == nil {
		unchecked = append(unchecked, "the key's from_ip, which needs the client's address")
	}
	if g.issuing != nil && len(g.running.Load().keys.Tokens.Keys) == 0 && c == nil && d.refused != nil && d.refused.Is(refusal.Invalid) {
		unchecked = append(unchecked, "tokens that the gateway signed: there is no signing key beside "+g.issuing.location.File)
	}
	if d.refused != nil || d.preflight {
		return unchecked
	}
	route := d.match.Entry
	if route.Login != nil {
		unchecked = append(unchecked, "the login itself, which the upstream decides")
	}
	if d.pins.ReadsBodies() {
		unchecked = append(unchecked, "the body, which may be refused as a form with a pinned name, or as not the JSON that a pin needs")
	}
	if d.limits != nil {
		for _, charge := range d.limits.charged {
			unchecked = append(unchecked, fmt.Sprintf("the rate_limit of %d in %s, which the running server counts", charge.Rate.Count, time.Duration(charge.Rate.Period)))
		}
		for _, s := range d.limits.seats {
			unchecked = append(unchecked, fmt.Sprintf("the max_concurrent of %d, which the running server counts", s.Count))
		}
	}
	return unchecked
}
