package authz

import (
	"net/http"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/credentials"
	"github.com/authgate/authgate/internal/refusal"
)

// prepare leaves in a request only what the upstream may trust.
func (g *Gateway) prepare(r *http.Request, d *Decision) {
	// Under report_only the upstream still checks credentials itself.
	if d.action == passUnread || d.action == passReported || d.refused == nil && g.onlyReports(d.match.Entry) {
		g.authn.Headers.Scrub(r, false, g.passwordHeader(r))
	} else {
		var keepHeader string
		keep := g.forwarded(d)
		if keep != nil && keep.Kind == credentials.Header {
			keepHeader = keep.Name
		}
		g.authn.Headers.Scrub(r, true, keepHeader)
		g.authn.Sources.StripPairs(r, keep)
	}
	if d.Identity() == nil {
		return
	}
	c := d.proof.Caller
	if g.authn.SignsIdentities {
		if err := g.issuing.identity.Set(r, c.Identity, c.End(), &c.IdentityToken, d.at); err != nil {
			d.refused = refusal.Unavailable.Because("the identity token cannot be signed: %v; check its signing key", err)
			return
		}
	}
	g.authn.Headers.Set(r, c.Headers)
}

// passwordHeader spares Basic credentials, which share their header with the
// identity token but cannot pass for one.
func (g *Gateway) passwordHeader(r *http.Request) string {
	if !g.authn.SignsIdentities || len(r.Header["Authorization"]) != 1 {
		return ""
	}
	if _, _, basic := r.BasicAuth(); !basic {
		return ""
	}
	return "Authorization"
}

// forwarded returns the source whose credential reaches the upstream, or nil.
func (g *Gateway) forwarded(d *Decision) *credentials.Source {
	forward := g.settings.ForwardCredential
	if d.Identity() == nil || forward == config.ForwardNone || forward == config.ForwardJWT && d.proof.Caller.Key != nil {
		return nil
	}
	return d.proof.Credential.From
}
