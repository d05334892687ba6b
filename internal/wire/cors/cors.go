// Package cors owns what browsers are told about other origins, and when a
// cookie from one counts.
package cors

import (
	"net/http"
	"strings"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/wire/response"
	"github.com/authgate/authgate/internal/wire/upstream"
)

// Policy is a gateway's cors option.
type Policy struct {
	settings config.CORS
	cookies  *http.CrossOriginProtection

	// The origins of the settings, without and with a *.
	named     []string
	wildcards []wildcard
}

// New prepares resolved settings, which may be nil.
func New(settings *config.CORS) (*Policy, error) {
	p := &Policy{cookies: http.NewCrossOriginProtection()}
	if settings != nil {
		p.settings = *settings
	}
	for _, origin := range p.settings.Origins {
		if before, after, found := strings.Cut(origin, "*"); found {
			p.wildcards = append(p.wildcards, wildcard{before, after})
			continue
		}
		if err := p.cookies.AddTrustedOrigin(origin); err != nil {
			return nil, err
		}
		p.named = append(p.named, origin)
	}
	return p, nil
}

// Answers reports whether the gateway sets the CORS headers.
func (p *Policy) Answers() bool { return len(p.settings.Origins) > 0 }

// Delegates reports whether preflights go to the upstream.
func (p *Policy) Delegates() bool { return p.settings.Upstream }

func (p *Policy) anyOrigin() bool { return p.settings.Origins[0] == "*" }

// CheckPreflight refuses the preflight of an origin that is not listed.
func (p *Policy) CheckPreflight(r *http.Request) *refusal.Refusal {
	origin := r.Header.Get("Origin")
	if mayCall, _ := p.lists(origin); !mayCall && !p.anyOrigin() {
		return refusal.Forbidden.Saying("This origin may not call.").Because("the origin is %.200q, expected one of %q; add it to cors", origin, p.settings.Origins)
	}
	return nil
}

// AnswerPreflight allows all that a listed origin asks for: the call itself is
// judged when it comes.
func (p *Policy) AnswerPreflight(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	p.SetHeaders(h, r.Header.Get("Origin"))
	h.Set("Access-Control-Allow-Methods", r.Header.Get("Access-Control-Request-Method"))
	if asked := r.Header.Values("Access-Control-Request-Headers"); len(asked) > 0 {
		h.Set("Access-Control-Allow-Headers", strings.Join(asked, ", "))
	}
	h.Set("Access-Control-Max-Age", "7200")
	response.AddToList(h, "Vary", "Access-Control-Request-Method", "Access-Control-Request-Headers")
	w.WriteHeader(http.StatusNoContent)
}

// SetHeaders replaces a response's CORS headers. Those that the upstream
// exposes stay exposed.
func (p *Policy) SetHeaders(h http.Header, origin string) {
	for name := range h {
		if strings.HasPrefix(name, "Access-Control-") && name != response.ExposeHeaders {
			delete(h, name)
		}
	}
	if p.anyOrigin() {
		h.Set("Access-Control-Allow-Origin", "*")
	} else {
		response.AddToList(h, "Vary", "Origin")
		mayCall, withCookies := p.lists(origin)
		if !mayCall {
			delete(h, response.ExposeHeaders)
			return
		}
		h.Set("Access-Control-Allow-Origin", origin)
		if withCookies {
			h.Set("Access-Control-Allow-Credentials", "true")
		}
	}
	response.AddToList(h, response.ExposeHeaders, "WWW-Authenticate", "Retry-After")
}

// CheckCookie refuses a request that another origin could have made a browser
// send, with its cookies, to change something.
func (p *Policy) CheckCookie(r *http.Request) *refusal.Refusal {
	probe := http.Request{Method: r.Method, Header: r.Header, Host: r.Host, URL: r.URL}
	if r.Header.Get("Upgrade") != "" || len(upstream.OtherMethods(r)) > 0 {
		probe.Method = http.MethodPost
	}
	if p.cookies.Check(&probe) != nil {
		return refusal.Forbidden.Saying("A cookie does not count on this request from another origin.").
			Because("the credential is a cookie and the request comes from the origin %.200q; list that origin in cors, or send the credential in a header", r.Header.Get("Origin"))
	}
	return nil
}
