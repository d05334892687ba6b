package authn

import (
	"context"
	"time"

	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/wire/credentials"
)

// kind verifies one kind of credential. It returns errNotMine for one that cannot be of
// this kind. A new kind is a file like apikey.go, a rank, and a place in kinds.
type kind func(ctx context.Context, p *Parts, sent *candidate, now time.Time) (*Caller, *refusal.Refusal)

// rank is the order in which kinds are tried.
type rank uint8

const (
	rankToken rank = iota
	rankKey
	rankOpaque
)

var kinds = [...]kind{rankToken: verifyToken, rankKey: verifyKey, rankOpaque: verifyOpaque}

// errNotMine is the one refusal that a client never hears of.
var errNotMine = new(refusal.Refusal)

// candidate is a credential with what the cache has under its digest, if anything.
// That may be of another kind or basis, and then spares only the cryptography.
type candidate struct {
	text   string
	digest digest
	known  *Caller
	// claimed is set if an earlier kind has taken it for its own, or could not tell.
	claimed bool
}

func (a *Authenticator) lookUp(text string, now time.Time) candidate {
	sent := candidate{text: text, digest: digestOf(text)}
	sent.known = a.parts.Cache.get(&sent.digest, now)
	return sent
}

// firstValid finds the first credential that the earliest kind accepts. A refusal
// does not end the search, since a client may send a valid key beside a stale JWT.
func (a *Authenticator) firstValid(ctx context.Context, found []credentials.Credential, now time.Time, proof *Proof) {
	var buffer [2]candidate
	candidates := buffer[:0]
	for rank := range rank(len(kinds)) {
		for i, credential := range found {
			if rank == 0 {
				candidates = append(candidates, a.lookUp(credential.Value, now))
			}
			sent := &candidates[i]
			if known := sent.known; sent.text == "" || known != nil && known.basis == a.basis && known.rank > rank {
				continue // this kind has turned it down before
			}
			switch c, refused := a.try(ctx, rank, sent, now); refused {
			case nil:
				if rank == rankOpaque && proof.Failed == errNoKey {
					proof.Failed = nil // it was never meant for one
				}
				proof.Caller, proof.Credential, proof.parts = c, credential, &a.parts
				return
			case errNotMine:
			default:
				if sent.claimed = sent.claimed || refused != errNoKey; proof.Failed == errNoKey {
					proof.Failed = nil // any other refusal says more
				}
				proof.Failed = refusal.Clearer(proof.Failed, refused)
			}
		}
	}
}

// try asks a kind only if the cache has no answer that still holds.
func (a *Authenticator) try(ctx context.Context, rank rank, sent *candidate, now time.Time) (*Caller, *refusal.Refusal) {
	if c := sent.known; c != nil && c.rank == rank && c.basis == a.basis && c.holds(&a.parts, now) {
		return c.usedAt(now), nil
	}
	return a.verify(ctx, rank, *sent, now)
}

// verify takes a copy, so that only a miss puts the candidate on the heap.
func (a *Authenticator) verify(ctx context.Context, rank rank, sent candidate, now time.Time) (*Caller, *refusal.Refusal) {
	if sent.known != nil && sent.known.rank != rank {
		sent.known = nil
	}
	c, refused := kinds[rank](ctx, &a.parts, &sent, now)
	if refused != nil {
		if sent.known != nil && refused.Is(refusal.Invalid) {
			a.parts.Cache.remove(&sent.digest)
		}
		return nil, refused
	}
	for each := c; each != nil; each = each.Alias {
		each.digest, each.basis, each.rank = sent.digest, a.basis, rank
	}
	a.parts.Cache.put(c, now)
	return c.usedAt(now), nil
}
