package jwt

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/keys"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/verify/jwks"
)

// The members of a successor's own claim. Issued tokens hold them for good.
const (
	noteChain  = "chain"
	noteStart  = "start"
	noteSource = "src"
	noteIssuer = "iss"
	// noteHeader has what token_header checked in the first token. It counts
	// only under the gateway's signature: an issuer may let users choose claims.
	noteHeader = "hdr"
)

// gatewaySigns reports whether successors carry the gateway's own signature.
func (b *Trust) gatewaySigns() bool { return b.Rotate != nil && b.signer == nil }

// IsSuccessor reports whether a token that the gateway signed is a successor.
func IsSuccessor(t *Sent) bool { return t.Ours.Get(noteSource).Present() }

// VerifySuccessor checks a successor against its block as it is now. The
// gateway's signature on it must have been verified.
func (v *Verifier) VerifySuccessor(t *Sent, now time.Time) (*Token, *refusal.Refusal) {
	source, issuer := t.Ours.Get(noteSource).Str(), t.Ours.Get(noteIssuer).Str()
	at := slices.IndexFunc(v.blocks, func(b *Block) bool { return b.Name == source })
	if at < 0 || v.blocks[at].Rotate == nil || !v.blocks[at].isIssuer(issuer) {
		return nil, refusal.Invalid.Because("the token is a successor for jwt %q and issuer %q, and no block of that name now has that issuer and rotate; get a new token from the issuer", source, issuer)
	}
	asIssued := *t
	asIssued.Claims, asIssued.Issuer, asIssued.header = withIssuer(t.Claims, issuer), issuer, t.Ours.Get(noteHeader).Object()
	token, refused := v.blocks[at].check(&asIssued, now)
	if token != nil {
		token.block, token.resigned = uint32(at), true
	}
	return token, refused
}

// withIssuer lets rules and the upstream see the first issuer, as they did before.
func withIssuer(set claims.Set, issuer string) claims.Set {
	var restored claims.Builder
	restored.Copy(set, func(name string) bool { return name != "iss" })
	restored.String("iss", issuer)
	return restored.Set()
}

// Successor says what is new in a token's successor.
type Successor struct {
	// Started is when the chain began.
	Started, IssuedAt, Expires time.Time
	Random                     string
}

// Sign makes the successor of t, whose wire form is sent. The gateway's issuer
// and signer are used unless the block signs as its own issuer.
func (t *Token) Sign(sent *Sent, next Successor, gateway string, signer keys.Signer) (string, error) {
	b := t.Block
	var notes, payload, more claims.Builder
	notes.String(noteChain, t.Chain)
	notes.Time(noteStart, next.Started)

	renewed := []string{"iss", "exp", "iat", "jti", b.Rotate.ChainClaim, claims.Ours}
	payload.Copy(sent.Claims, func(name string) bool { return !slices.Contains(renewed, name) })
	payload.Time("iat", next.IssuedAt)
	payload.Time("exp", next.Expires)
	payload.String(b.Rotate.ChainClaim, next.Random)
	if b.Rotate.ChainClaim != "jti" && sent.Claims.Get("jti").Present() {
		payload.String("jti", next.Random)
	}
	issuer := t.issuer
	typ, header := "JWT", sent.header
	if sent.Issuer == gateway {
		header = sent.Ours.Get(noteHeader).Object()
	}
	checked := b.checkedOf(header)
	if b.gatewaySigns() {
		notes.String(noteSource, b.Name)
		notes.String(noteIssuer, issuer)
		if len(b.TokenHeaders) > 0 {
			notes.JSON(noteHeader, string(checked))
		}
		issuer = gateway
	} else {
		var ok bool
		if signer, ok = b.issuerSigner(sent, next.IssuedAt); !ok {
			return "", errors.New("the issuer's published keys do not include that of rotate's signing_key_file")
		}
		typ = cmp.Or(checked.Member("typ").Text(), sent.Type)
		more.Copy(checked, func(name string) bool { return name != "typ" })
	}
	payload.String("iss", issuer)
	payload.JSON(claims.Ours, string(notes.Set()))
	return signer.SignWith(typ, more.Set(), []byte(payload.Set()))
}

// issuerSigner keeps the predecessor's algorithm and key id where it can, for
// upstreams that check signatures themselves.
func (b *Block) issuerSigner(sent *Sent, now time.Time) (keys.Signer, bool) {
	trusted := b.static.Keys
	if fetched := b.fetchedKeys(now); fetched != nil {
		trusted = slices.Concat(trusted, fetched.Keys)
	}
	signer, ok := b.acceptedSigner(trusted, sent.Alg)
	if ok && signer.Key.ID == "" {
		if sameKey, _ := sent.SignedBy(jwks.NewSet([]keys.Key{signer.Key})); sameKey {
			signer = signer.As(sent.KeyID, "")
		}
	}
	return signer, ok
}

// acceptedSigner returns the block's signer under an id and an algorithm that
// one of trusted verifies.
func (b *Trust) acceptedSigner(trusted []keys.Key, preferred string) (keys.Signer, bool) {
	for _, alg := range append([]string{preferred}, keys.Algorithms()...) {
		for _, key := range trusted {
			if b.accepts(alg) && key.Fits(alg) && key.SameMaterial(b.signer.Key) {
				return b.signer.As(key.ID, alg), true
			}
		}
	}
	return keys.Signer{}, false
}
