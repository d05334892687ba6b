package authz

import (
	"net/http"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/wire/credentials"
)

// prepare leaves in a request only what the upstream may trust.
func (g *Gateway) prepare(r *http.Request, d *Decision) {
	strips, keep := g.strips(d), g.forwarded(d)
	if strips {
		if removed := g.removed(r); removed != nil {
			removed.Note(g.sources, r, keep)
		}
	}
	query := r.URL.RawQuery
	if g.clean(r, d); strips && g.sources.InQuery() {
		g.stripSentQuery(r, query, keep)
	}
	if d.pins != nil {
		g.pin(r, d)
	}
	if !d.identified() {
		return
	}
	c := d.proof.Caller
	if own := g.running.Load().issuer; own != nil && own.identity != nil {
		if err := own.identity.Set(r, &c.Brief, c.End(), &notesOf(c).identityToken, d.at); err != nil {
			d.refused = refusal.Unavailable.Because("the identity token cannot be signed: %v; check its signing key", err)
			return
		}
	}
	g.headers.Set(r, &c.Brief, notesOf(c).headers)
}

// strips reports whether credentials are taken out of a request. Under
// report_only the upstream still checks them itself.
func (g *Gateway) strips(d *Decision) bool {
	return d.action != passUnread && d.action != passReported && (d.refused != nil || !g.onlyReports(d.match.Entry))
}

// clean removes what the client must not say, and what the upstream must not get.
func (g *Gateway) clean(r *http.Request, d *Decision) {
	if !g.strips(d) {
		if d.action == passUnread && g.settings.ForwardCredential != config.ForwardAll && !g.onlyReports(d.match.Entry) {
			g.sources.StripRemembered(r)
		}
		g.headers.Scrub(r, false, g.passwordHeader(r))
		return
	}
	var keepHeader string
	keep := g.forwarded(d)
	if keep != nil && (keep.Kind == credentials.Header || keep.Kind == credentials.Basic) {
		keepHeader = keep.Name
	}
	g.headers.Scrub(r, true, keepHeader)
	g.sources.StripPairs(r, keep)
	if keep != nil && keep.Kind == credentials.WebSocket {
		// Among the subprotocols, the upstream could choose it and so send it back.
		r.Header.Set("Authorization", "Bearer "+d.proof.Credential.Value)
	}
}

// stripSentQuery cleans Caddy's record of the request too, which PHP and the
// error routes get. r's own query was before, until it was cleaned.
func (g *Gateway) stripSentQuery(r *http.Request, before string, keep *credentials.Source) {
	sent, stripped := g.neighbours.SentQuery(r), r.URL.RawQuery
	if sent != before {
		stripped = g.sources.StripQuery(sent, keep)
	}
	if stripped != sent {
		g.neighbours.ReplaceSentQuery(r, stripped)
	}
}

// passwordHeader spares Basic credentials, which share their header with the
// identity token but cannot pass for one.
func (g *Gateway) passwordHeader(r *http.Request) string {
	if g.settings.IdentityToken == nil || len(r.Header["Authorization"]) != 1 {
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
	if !d.identified() || d.proof.Credential.Removed || forward == config.ForwardNone || forward == config.ForwardJWT && d.proof.Caller.Class() == authn.AsKey {
		return nil
	}
	return d.proof.Credential.From
}
