package jwt

import (
	"time"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/identity"
)

// Receipt is what a verified token is known by, beside its identity. It points into
// no config, so any verifier with the same blocks and keys can read it.
type Receipt struct {
	// Chain is shared by a token and all its successors.
	Chain  string
	issuer string
	// Started is when the chain began, in Unix seconds; 0 if nothing says.
	Started int64
	// from and until are the limits with the leeway, in Unix microseconds.
	from, until int64
	// signer is the mark of the keys that verified the token.
	signer uint64
	// rivals stands for the fetched keys of earlier blocks with the issuer, or is 0 if there are no such blocks.
	rivals uint64
	block  uint32
	// Rotated is set for a successor, and resigned if the gateway has signed that.
	Rotated, resigned bool
	// fetched is set if the keys are the provider's.
	fetched bool
}

// Until is the moment from which the token is refused.
func (r *Receipt) Until() time.Time { return time.UnixMicro(r.until) }

// Signer is as [Sent.Signer].
func (r *Receipt) Signer() uint64 { return r.signer }

// Size is about the bytes that r alone points to.
func (r *Receipt) Size() int { return len(r.Chain) }

// OriginOf returns what revocations know the token by.
func (r *Receipt) OriginOf(source, user string) identity.Origin {
	return identity.Origin{Source: source, Issuer: r.issuer, User: user, Chain: r.Chain, Started: r.Started}
}

// BlockOf returns the block that has accepted a token.
func (v *Verifier) BlockOf(r *Receipt) *Block { return v.blocks[r.block] }

// Holds reports whether verifying the token again would give the same result.
func (v *Verifier) Holds(r *Receipt, now time.Time) bool {
	if at := now.UnixMicro(); at < r.from || at >= r.until || r.rivals != 0 && r.rivals != rivalsIn(v.blocks[:r.block], r.issuer, now) {
		return false
	}
	if !r.fetched {
		return true
	}
	current := v.BlockOf(r).fetchedKeys(now)
	return current != nil && current.Mark == r.signer
}

// rivalsIn changes when one of the blocks gets other keys, and so might take a token after all.
func rivalsIn(blocks []*Block, issuer string, now time.Time) (sum uint64) {
	for _, b := range blocks {
		if b.remote != nil && b.isIssuer(issuer) {
			sum = 31*sum + 1
			if keys := b.fetchedKeys(now); keys != nil {
				sum += keys.Mark
			}
		}
	}
	return sum
}

// Claims decodes those of the receipt's token, as its block saw them.
func (v *Verifier) Claims(r *Receipt, raw string) claims.Set {
	set := ClaimsOf(raw)
	if r.resigned {
		set = withIssuer(set, r.issuer)
	}
	return v.BlockOf(r).open(set)
}
