package authn

import (
	"time"

	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/revocation"
)

var errUninformed = refusal.Unavailable.Because("this node has not yet read the revocations from its store; remove the fault that is logged")

// outside is how a provider's token is held to the revocations.
type outside struct{ clearance revocation.Clearance }

func (t *outside) isCleared(p *Parts) bool {
	return p.Revocations == nil || p.Revocations.Cleared(&t.clearance)
}

func (t *outside) clear(p *Parts, origin identity.Origin, issuers []string) (refused *refusal.Refusal) {
	list := p.Revocations
	whole := list.Whole() // before the list is looked at
	list.Clear(&t.clearance, func() bool {
		if at, revoked := list.Covers(origin, issuers); revoked {
			refused = refusal.Revoked.Because("the token's chain or its user was revoked at %s; get a new token from the issuer", at.Format(time.RFC3339))
		} else if !whole && !p.FailOpen {
			refused = errUninformed
		}
		return refused != nil
	})
	return refused
}
