package authz

import (
	"time"

	"github.com/authgate/authgate/internal/api/endpoints"
	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/policy/pins"
	"github.com/authgate/authgate/internal/policy/routes"
)

// action is what becomes of a request that is not refused. The zero action
// forwards it with at most the credential that was accepted.
type action uint8

const (
	// passUnread leaves the request's credentials alone.
	passUnread action = iota + 1
	// passReported does so too, for a request that only report_only lets through.
	passReported
	answerPreflight
	answerEndpoint
)

// stage is how far a valid credential got.
type stage uint8

const (
	passedAllow stage = iota + 1
	passedRules
)

// Decision is the verdict on one request, for [Gateway.Serve] to carry out.
type Decision struct {
	action    action
	passed    stage
	preflight bool
	refused   *refusal.Refusal
	// match.Entry is nil only if the request could not be placed.
	match    routes.Match
	endpoint *endpoints.Endpoint
	// other is the path that match is for, if that is not the request's own.
	other string
	// further are the routes of other paths that have a limit or close streams.
	further []*routes.Entry
	// pins is nil unless one of these routes has a pin or a drop.
	pins *pins.Plan
	// limits is nil unless one of them, or the key, may have a limit.
	limits *limited
	// proof may have a caller beside refused, if a valid credential was not enough.
	proof authn.Proof
	at    time.Time
}

// Identity returns who was let in, or nil. Each call decodes the credential's claims.
func (d *Decision) Identity() *Identity {
	if !d.identified() {
		return nil
	}
	return d.proof.Identity()
}

func (d *Decision) identified() bool { return d.proof.Caller != nil && d.refused == nil }

// Placeholders provides {http.auth.user.*} to Caddy. They are empty without an identity.
func (d *Decision) Placeholders() func(name string) (any, bool) {
	if !d.identified() {
		return authn.NoPlaceholders
	}
	return d.proof.Placeholders()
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
		source = d.proof.Caller.Source()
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
