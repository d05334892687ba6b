package jwt

import (
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/base/keys"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/base/textfile"
	"github.com/authgate/authgate/internal/verify/jwks"
)

// Block is a jwt block at work.
type Block struct {
	*Trust
	remote *jwks.Remote
	// lastHint is when the log last spoke of a trailing slash, in Unix seconds.
	lastHint atomic.Int64
}

// NewBlock takes the provider's keys of a block that is remote, and else nil.
func NewBlock(trust *Trust, remote *jwks.Remote) *Block { return &Block{Trust: trust, remote: remote} }

// Own is the gateway as an issuer. It is zero for one that signs nothing.
type Own struct {
	Issuer string
	*jwks.Set
}

// Verifier tries tokens on a gateway's blocks.
type Verifier struct {
	blocks []*Block
	own    Own
	log    *zap.Logger
	now    func() time.Time
}

// NewVerifier returns a verifier for blocks in their order.
func NewVerifier(blocks []*Block, own Own, log *zap.Logger, now func() time.Time) *Verifier {
	return &Verifier{blocks: blocks, own: own, log: log, now: now}
}

// Parse reads a token. It tries the likeliest keys at once, since [Sent.SignedBy] has to
// parse the token again for any others. signer is what [Sent.Signer] once said of raw, or 0.
func (v *Verifier) Parse(raw string, signer uint64, now time.Time) (*Sent, error) {
	sent := &Sent{raw: raw, vouched: signer}
	return sent, sent.parse(func() *jwks.Set {
		if v.IsOwn(sent) {
			return v.own.Set
		}
		at := slices.IndexFunc(v.blocks, func(b *Block) bool { return b.isIssuer(sent.Issuer) && b.accepts(sent.Alg) })
		switch {
		case at < 0:
			return nil
		case len(v.blocks[at].static.Keys) > 0:
			return v.blocks[at].static
		}
		return v.blocks[at].fetchedKeys(now)
	})
}

// Marks are those of the keys that the config holds.
func (v *Verifier) Marks() (marks []uint64) {
	for _, b := range v.blocks {
		marks = append(marks, b.static.Mark)
	}
	if v.own.Set != nil {
		marks = append(marks, v.own.Mark)
	}
	return marks
}

// IsOwn reports whether a token names the gateway as its issuer.
func (v *Verifier) IsOwn(sent *Sent) bool { return v.own.Set != nil && sent.Issuer == v.own.Issuer }

// SignedByGateway reports whether one of the gateway's own keys has signed a token.
func (v *Verifier) SignedByGateway(sent *Sent) bool {
	verified, _ := sent.SignedBy(v.own.Set)
	return verified
}

// Verify returns the token as the first block that accepts it sees it.
func (v *Verifier) Verify(ctx context.Context, sent *Sent, now time.Time) (*Token, *refusal.Refusal) {
	token, refused, lacking := v.try(sent, now)
	// Only a token that no known key verifies waits for a provider.
	if token == nil && len(lacking) > 0 && (refused.Is(refusal.Invalid) || refused.Is(refusal.Unavailable)) {
		var fetches sync.WaitGroup
		for _, b := range lacking {
			fetches.Go(func() { b.remote.Refetch(ctx) })
		}
		fetches.Wait()
		token, refused, _ = v.try(sent, v.now())
	}
	if token != nil {
		return token, nil
	}
	return nil, refused
}

// try also lists the blocks whose provider may have a key that they lack.
func (v *Verifier) try(sent *Sent, now time.Time) (token *Token, refused *refusal.Refusal, lacking []*Block) {
	for at, b := range v.blocks {
		// The library compares one issuer, and a block may have several.
		if !b.isIssuer(sent.Issuer) {
			continue
		}
		fetched, lacks, why := b.checkSignature(sent, now)
		if lacks {
			lacking = append(lacking, b)
		}
		if why == nil {
			if token, why = b.check(sent, now); token != nil {
				token.block, token.fetched, token.rivals = uint32(at), fetched != nil, rivalsIn(v.blocks[:at], sent.Issuer, now)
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
	if b.remote == nil {
		return nil
	}
	return b.remote.Current(now)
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
		verified, triedFetched := sent.SignedBy(fetched)
		if verified {
			return fetched, false, nil
		}
		tried, lacks = tried || triedFetched, !namesOneOf(sent, fetched.Keys)
	}
	if !tried {
		return nil, lacks, refusal.Invalid.Because("jwt %s has no %s key with the id %.80q; give the block the issuer's current keys", b.Name, sent.Alg, sent.KeyID)
	}
	if edge := textfile.Edge(b.Secret); edge != "" && strings.HasPrefix(sent.Alg, "HS") {
		return nil, lacks, refusal.Invalid.Because("the %s signature does not match the secret of jwt %s, which %s; remove that from the secret, its file or its variable", sent.Alg, b.Name, edge)
	}
	return nil, lacks, refusal.Invalid.Because("the %s signature matches no key of jwt %s; send the token unchanged, or give the block the key that signed it", sent.Alg, b.Name)
}

func (v *Verifier) unknownIssuer(issuer string, now time.Time) *refusal.Refusal {
	var expected []string
	for _, b := range v.blocks {
		expected = append(expected, b.Issuers...)
		for _, configured := range b.Issuers {
			if configured+"/" != issuer && configured != issuer+"/" {
				continue
			}
			// Anyone can send such a token, so the log hears of it once a minute.
			if last := b.lastHint.Load(); now.Unix() >= last+60 && b.lastHint.CompareAndSwap(last, now.Unix()) {
				v.log.Warn("a token was refused because its issuer differs from the configured one only by a trailing slash",
					zap.String("jwt", b.Name), zap.String("configured", configured), zap.String("token_issuer", issuer))
			}
			return refusal.Invalid.Because("the issuer is %q, which differs from %q of jwt %s only by a trailing slash; write it as the token has it", issuer, configured, b.Name)
		}
	}
	if slices.ContainsFunc(expected, func(one string) bool { return strings.ContainsAny(one, "*{<") }) {
		return refusal.Invalid.Because("the issuer is %.200q, expected one of %q, which are compared to the letter and are no patterns; "+
			"list it in full, or write `issuer *` with jwks_url and `require claim tid <id>...`", issuer, expected)
	}
	return refusal.Invalid.Because("the issuer is %.200q, expected one of %q; add it to a jwt block", issuer, expected)
}

// namesOneOf tells a bad signature from a key that may be new.
func namesOneOf(sent *Sent, known []keys.Key) bool {
	return sent.KeyID != "" && slices.ContainsFunc(known, func(key keys.Key) bool { return key.ID == sent.KeyID })
}
