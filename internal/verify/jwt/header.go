package jwt

import (
	"errors"
	"slices"
	"strings"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/refusal"
)

// signerName is the header parameter in which AWS's load balancer names itself.
const signerName = "signer"

// checkPadding lets a signature have padding only if the signed parts show that
// the issuer pads. Anyone can append it, and would have a token in a new spelling.
// A load balancer's parts may by chance need none, so its signer shows it too.
func (t *Sent) checkPadding() error {
	if !t.isPadded() {
		return nil
	}
	end := strings.LastIndexByte(t.raw, '.')
	signed, signature := t.raw[:end], t.raw[end+1:]
	switch {
	case !strings.HasSuffix(signature, "="):
	case len(signature)%4 != 0:
		return errors.New("its signature has only a part of its padding")
	case !strings.Contains(signed, "=") && !t.header.Member(signerName).Present():
		return Fault{"the token ends in =, and nothing that is signed shows that its issuer pads", "send it without the = at its end"}
	}
	return nil
}

func (t *Sent) isPadded() bool { return strings.Contains(t.raw, "=") }

// checkHeader applies token_header to a token whose signature is verified.
func (b *Trust) checkHeader(sent *Sent) *refusal.Refusal {
	for _, wanted := range b.TokenHeaders {
		value := sent.header.Member(wanted.Name)
		if !value.Present() {
			return refusal.Invalid.Because("jwt %s requires %s in the token's header, and it is absent; get a new token that has it, or change token_header", b.Name, wanted.Name)
		}
		if !slices.ContainsFunc(wanted.Values, func(one string) bool { return sameValue(wanted.Name, one, value.Text()) }) {
			return refusal.Invalid.Because("the %s in the token's header is %.200q, expected one of %q by jwt %s; get a token that has one of them, or add this one to token_header",
				wanted.Name, value.Text(), wanted.Values, b.Name)
		}
	}
	// The key alone does not tell whose load balancer has signed.
	isSigner := func(h config.TokenHeader) bool { return h.Name == signerName }
	if sent.isPadded() && sent.header.Member(signerName).Present() && !slices.ContainsFunc(b.TokenHeaders, isSigner) {
		return refusal.Invalid.Because("the token names a signer, as those of AWS's load balancers do, whose keys serve other accounts too; add `token_header signer <your load balancer's ARN>` to jwt %s", b.Name)
	}
	return nil
}

// sameValue compares typ and cty as media types (RFC 7515, 4.1.9 and 4.1.10).
func sameValue(name, a, b string) bool {
	if name != "typ" && name != "cty" {
		return a == b
	}
	whole := func(mediaType string) string {
		if strings.Contains(mediaType, "/") {
			return mediaType
		}
		return "application/" + mediaType
	}
	return strings.EqualFold(whole(a), whole(b))
}

// checkedOf returns the parameters of a header that token_header names.
func (b *Trust) checkedOf(header claims.Set) claims.Set {
	var checked claims.Builder
	for _, wanted := range b.TokenHeaders {
		checked.JSON(wanted.Name, header.Member(wanted.Name).JSON())
	}
	return checked.Set()
}

func (b *Trust) checkTypes(func(string)) error {
	for _, wanted := range b.TokenHeaders {
		if wanted.Name == "typ" && slices.ContainsFunc(wanted.Values, isMessage) {
			return errors.New("token_header typ: a token of this type is a message, and never passes: remove it, and name a type such as at+jwt")
		}
	}
	return nil
}
