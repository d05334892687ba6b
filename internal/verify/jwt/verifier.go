package jwt

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/base/keys"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/verify/jwks"
)

// Verifier tries tokens on a gateway's blocks.
type Verifier struct {
	Blocks []*Block
	Log    *zap.Logger
	Now    func() time.Time
}

// Verify returns the token as the first block that accepts it sees it.
func (v *Verifier) Verify(ctx context.Context, sent *Sent, now time.Time) (*Token, *refusal.Refusal) {
	token, refused, lacking := v.try(sent, now)
	// Only a token that no known key verifies waits for a provider.
	if token == nil && len(lacking) > 0 && (refused.Is(refusal.Invalid) || refused.Is(refusal.Unavailable)) {
		var fetches sync.WaitGroup
		for _, b := range lacking {
			fetches.Go(func() { b.Fetched.Refetch(ctx) })
		}
		fetches.Wait()
		token, refused, _ = v.try(sent, v.Now())
	}
	if token != nil {
		return token, nil
	}
	return nil, refused
}

// try also lists the blocks whose provider may have a key that they lack.
func (v *Verifier) try(sent *Sent, now time.Time) (token *Token, refused *refusal.Refusal, lacking []*Block) {
	for _, b := range v.Blocks {
		if !b.isIssuer(sent.Issuer) {
			continue
		}
		fetched, lacks, why := b.checkSignature(sent, now)
		if lacks {
			lacking = append(lacking, b)
		}
		if why == nil {
			if token, why = b.check(sent, now); token != nil {
				token.keys = fetched
				return token, nil, nil
			}
		}
		refused = refusal.Clearer(refused, why)
	}
	if refused == nil {
		refused = v.unknownIssuer(sent.Issuer, now)
	}
	return nil, refused, lacking
}

func (b *Block) fetchedKeys(now time.Time) *jwks.Set {
	if b.Fetched == nil {
		return nil
	}
	return b.Fetched.Current(now)
}

// checkSignature returns the fetched keys if it was one of them that signed.
func (b *Block) checkSignature(sent *Sent, now time.Time) (fetched *jwks.Set, lacks bool, refused *refusal.Refusal) {
	if !b.accepts(sent.Alg) || !slices.Contains(keys.Algorithms(), sent.Alg) {
		return nil, false, refusal.Invalid.Because("the algorithm is %.20q, which jwt %s does not accept; sign with one that it does", sent.Alg, b.Name)
	}
	verified, tried := sent.SignedBy(b.static)
	if verified {
		return nil, false, nil
	}
	if b.Remote() && !strings.HasPrefix(sent.Alg, "HS") {
		if fetched = b.fetchedKeys(now); fetched == nil {
			return nil, true, refusal.Unavailable.After(5*time.Second).
				Because("jwt %s has no fresh keys from its provider; remove the fault that is logged, or correct the issuer or jwks_url", b.Name)
		}
		verified, triedFetched := sent.SignedBy(fetched.Keys)
		if verified {
			return fetched, false, nil
		}
		tried, lacks = tried || triedFetched, !namesOneOf(sent, fetched.Keys)
	}
	if !tried {
		return nil, lacks, refusal.Invalid.Because("jwt %s has no %s key with the id %.80q; give the block the issuer's current keys", b.Name, sent.Alg, sent.KeyID)
	}
	return nil, lacks, refusal.Invalid.Because("the %s signature matches no key of jwt %s; send the token unchanged, or give the block the key that signed it", sent.Alg, b.Name)
}

func (v *Verifier) unknownIssuer(issuer string, now time.Time) *refusal.Refusal {
	var expected []string
	for _, b := range v.Blocks {
		expected = append(expected, b.Issuers...)
		for _, configured := range b.Issuers {
			if configured+"/" != issuer && configured != issuer+"/" {
				continue
			}
			// Anyone can send such a token, so the log hears of it once a minute.
			if last := b.lastHint.Load(); now.Unix() >= last+60 && b.lastHint.CompareAndSwap(last, now.Unix()) {
				v.Log.Warn("a token was refused because its issuer differs from the configured one only by a trailing slash",
					zap.String("jwt", b.Name), zap.String("configured", configured), zap.String("token_issuer", issuer))
			}
			return refusal.Invalid.Because("the issuer is %q, which differs from %q of jwt %s only by a trailing slash; write it as the token has it", issuer, configured, b.Name)
		}
	}
	return refusal.Invalid.Because("the issuer is %.200q, expected one of %q; add it to a jwt block", issuer, expected)
}

// namesOneOf tells a bad signature from a key that may be new.
func namesOneOf(sent *Sent, known []keys.Key) bool {
	return sent.KeyID != "" && slices.ContainsFunc(known, func(key keys.Key) bool { return key.ID == sent.KeyID })
}
