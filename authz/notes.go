package authz

import (
	"encoding/json"
	"slices"
	"strings"
	"unsafe"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/base/keys"
	"github.com/authgate/authgate/internal/issue/connect"
	"github.com/authgate/authgate/internal/issue/signing"
	"github.com/authgate/authgate/internal/policy/pins"
	"github.com/authgate/authgate/internal/policy/rules"
	"github.com/authgate/authgate/internal/verify/jwks"
	"github.com/authgate/authgate/internal/wire/upstream"
)

// notes spare a known caller's requests the work that is the same for all of them.
// None of their texts is a part of the caller's claims, which would stay in memory.
type notes struct {
	headers       upstream.Values
	facts         pins.Facts
	limitValues   []string
	identityToken signing.IdentityMemo
	size          int
}

// noNotes are those of every caller in a gateway that needs none.
var noNotes notes

func (g *Gateway) newNotes(id *Identity) authn.Notes {
	const stringHeader, signedIdentity = 16, 768
	headers, facts, limitValues := g.headers.Values(id), g.pins.Facts(id), g.limits.valuesOf(id)
	if headers == nil && facts == nil && limitValues == nil && g.settings.IdentityToken == nil {
		return nil
	}
	n := &notes{headers: headers, facts: facts, limitValues: limitValues, size: int(unsafe.Sizeof(noNotes)) + facts.Size()}
	for _, value := range slices.Concat(headers, limitValues) {
		n.size += stringHeader + len(value)
	}
	if g.settings.IdentityToken != nil {
		n.size += signedIdentity + 2*len(id.User+strings.Join(id.Roles, "")+strings.Join(id.Scopes, ""))
	}
	return n
}

func (n *notes) Size() int { return n.size }

func notesOf(c *authn.Caller) *notes {
	if c.Notes == nil {
		return &noNotes
	}
	return c.Notes.(*notes)
}

// keptClaims are those that a request reads without a note.
func (g *Gateway) keptClaims() (paths []string) {
	for _, route := range g.settings.Routes {
		if paths = rules.AppendClaims(paths, route.Require); route.Connects {
			paths = append(paths, connect.ClaimID)
		}
	}
	slices.Sort(paths)
	return slices.Compact(paths)
}

// callerSettings are those that a cached caller depends on. A reload may change
// any others, such as routes and keys, and still take the cache at its word.
func (g *Gateway) callerSettings(own *issuer) []byte {
	s := g.settings
	of := struct {
		config.Gateway
		Facts, Per  []string
		IdentityKey uint64
	}{Gateway: config.Gateway{JWT: s.JWT, Apps: s.Apps, ClaimHeaders: s.ClaimHeaders, IdentityToken: s.IdentityToken}, Facts: g.pins.Named(), Per: g.limits.claims}
	if own != nil {
		if of.Tokens = own.settings.Tokens; own.identity != nil {
			of.IdentityKey = jwks.NewSet([]keys.Key{own.keys.Identity.Signer.Key}).Mark
		}
	}
	text, _ := json.Marshal(of) // Resolve has marshalled them before
	for _, trust := range g.trusts {
		text = append(text, trust.Ask.CAPEM...)
	}
	return text
}
