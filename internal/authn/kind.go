package authn

import (
	"context"
	"slices"
	"time"

	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/wire/credentials"
)

// kind is one kind of credential. A new one is a file like apikey.go, and a
// place in the list in [New].
type kind interface {
	// verify returns errNotMine for a credential that cannot be of this kind.
	verify(ctx context.Context, sent candidate, now time.Time) (*Caller, *refusal.Refusal)
}

// errNotMine is the one refusal that a client never hears of.
var errNotMine = new(refusal.Refusal)

// candidate is a credential with what the cache has under its digest, if anything.
type candidate struct {
	text   string
	digest digest
	known  *Caller
	// claimed is set if an earlier kind has taken it for its own, or could not tell.
	claimed bool
}

// firstValid finds the first credential that the earliest kind accepts. A refusal
// does not end the search, since a client may send a valid key beside a stale JWT.
func (a *Authenticator) firstValid(ctx context.Context, found []credentials.Credential, now time.Time, proof *Proof) {
	var buffer [2]candidate
	candidates := buffer[:0]
	for rank, k := range a.kinds {
		for i, credential := range found {
			if rank == 0 {
				candidates = append(candidates, a.lookUp(credential.Value))
			}
			if credential.Value == "" {
				continue
			}
			if known := candidates[i].known; known != nil && known.kind != k && slices.Index(a.kinds, known.kind) > rank {
				continue // this kind has turned it down before
			}
			switch c, refused := a.try(ctx, k, candidates[i], now); refused {
			case nil:
				if c.kind == a.opaque && proof.Failed == errNoKey {
					proof.Failed = nil // it was never meant for one
				}
				proof.Caller, proof.Credential = c, credential
				return
			case errNotMine:
			default:
				if candidates[i].claimed = candidates[i].claimed || refused != errNoKey; proof.Failed == errNoKey {
					proof.Failed = nil // any other refusal says more
				}
				proof.Failed = refusal.Clearer(proof.Failed, refused)
			}
		}
	}
}

// try asks a kind only if the cache has no answer that still holds.
func (a *Authenticator) try(ctx context.Context, k kind, sent candidate, now time.Time) (*Caller, *refusal.Refusal) {
	if sent.known != nil && sent.known.kind != k {
		sent.known = nil
	}
	if sent.known != nil && sent.known.holds(now) {
		return sent.known.usedAt(now), nil
	}
	c, refused := k.verify(ctx, sent, now)
	if refused != nil {
		if sent.known != nil && refused.Is(refusal.Invalid) {
			a.known.Invalidate(sent.digest)
		}
		return nil, refused
	}
	for each := c; each != nil; each = each.Alias {
		each.kind, each.Notes = k, a.parts.NewNotes(each)
	}
	a.known.Set(sent.digest, c)
	return c.usedAt(now), nil
}
