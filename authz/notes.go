package authz

import (
	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/base/observe"
	"github.com/authgate/authgate/internal/issue/signing"
	"github.com/authgate/authgate/internal/policy/pins"
	"github.com/authgate/authgate/internal/wire/upstream"
)

// notes spare a known caller's requests the work that is the same for all of them.
type notes struct {
	headers       upstream.Values
	room          upstream.Room
	facts         pins.Facts
	limitValues   []string
	identityToken signing.IdentityMemo
	lastRequest   observe.LastRequest
	size          int
}

func (g *Gateway) newNotes(c *authn.Caller) authn.Notes {
	const stringHeader = 16
	n := new(notes)
	n.headers = g.headers.Values(c.Identity, &n.room)
	n.facts, n.limitValues = g.pins.Facts(c.Identity), g.limits.valuesOf(c.Identity)
	n.size = stringHeader*(cap(n.headers)+cap(n.limitValues)) + n.facts.Size()
	for _, value := range n.headers[2:] { // method and source are shared
		n.size += len(value)
	}
	if g.settings.IdentityToken != nil {
		n.size += 768 + len(c.Claims)
	}
	return n
}

func (n *notes) Size() int { return n.size }

func notesOf(c *authn.Caller) *notes { return c.Notes.(*notes) }
