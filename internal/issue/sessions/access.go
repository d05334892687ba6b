package sessions

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/revocation"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/verify/jwt"
)

var errEnded = refusal.Revoked.Because("the token was revoked or replaced by a renewal, or the store does not know its session; use the newest token, or start a new session")

// Access is a verified access token. Check says whether it still counts.
type Access struct {
	Session string
	Expires time.Time

	id    string
	child bool
	app   *config.App
	facts facts
	notes claims.Set

	// slots stand for the session's record and a child's.
	slots    [2]store.Slot
	versions *store.Versions
	// standing is the version at which the store last had its say, times verdicts, plus what it said.
	standing  atomic.Uint64
	clearance revocation.Clearance
	// matched is the last client that fitted the binding.
	matched atomic.Pointer[Client]
}

// What the store can say of a token, as the remainder of its standing.
const (
	// unknown may change, since an import can bring the session.
	unknown = iota
	counts
	// ended is for good, even if the store should lose the reason.
	ended
	verdicts
)

// IsAccess reports whether a token that the gateway signed is an access token.
func IsAccess(t *jwt.Sent) bool { return t.Type == accessType }

// Verify reads an access token whose signature has been verified. A token whose
// session has ended is valid still, so that no other credential is tried.
func (m *Manager) Verify(ctx context.Context, sent *jwt.Sent, now time.Time) (_ *Access, id identity.Identity, _ *refusal.Refusal) {
	if sent.Validate(now, 0) != nil {
		return nil, id, refusal.ExpiredAt(sent.Expires, now)
	}
	a, id := readAccess(sent)
	a.versions = m.state.Versions
	a.slots[0] = m.state.Versions.SlotOf(sessionPrefix + a.Session)
	if a.slots[1] = a.slots[0]; a.child {
		a.slots[1] = m.state.Versions.SlotOf(childPrefix + a.id)
	}
	var (
		rec     *record
		refused *refusal.Refusal
	)
	if m.blind {
		a.standing.Store(a.version()*verdicts + counts)
		rec = m.presumedRecord(a, &id)
	} else if rec, refused = m.consult(ctx, a); rec == nil {
		return a, id, refused
	}
	app, refused := m.appOf(&rec.facts)
	if refused != nil {
		return nil, id, refused
	}
	a.app, a.facts = app, rec.facts
	id.Source, id.ClientUser, id.Roles = rec.source(), rec.ClientUser, rec.Roles
	id.Scopes = within(append([]string{}, strings.Fields(sent.Claims.Get("scope").Str())...), app.Scopes)
	// The app's limits may have shrunk since the token was made.
	a.Expires = time.Unix(min(sent.Expires.Unix(), sent.IssuedAt.Add(time.Duration(app.Lifetime)).Unix(), rec.limit(app).Unix()), 0)
	if id.Expires = a.Expires; !now.Before(a.Expires) {
		return nil, id, refusal.ExpiredAt(a.Expires, now)
	}
	return a, id, nil
}

// readAccess copies what it keeps, or all the claims would stay in memory.
func readAccess(sent *jwt.Sent) (*Access, identity.Identity) {
	a := &Access{
		Session: strings.Clone(sent.Claims.Get("sid").Str()),
		Expires: sent.Expires,
		id:      strings.Clone(sent.Claims.Get("jti").Str()),
		child:   sent.Ours.Get(noteChild).Present(),
		notes:   claims.Set(strings.Clone(string(sent.Ours))),
	}
	return a, identity.Identity{Method: identity.Token, Source: sent.Audience.Str(), User: sent.Claims.Get("sub").Str(), Expires: sent.Expires, Claims: sent.Claims}
}

func (a *Access) version() uint64 { return a.versions.Of(a.slots[0]) + a.versions.Of(a.slots[1]) }

// Holds reports whether verifying the token again would give the same result.
func (a *Access) Holds(now time.Time) bool {
	if a.app == nil {
		standing := a.standing.Load()
		return now.Before(a.Expires) && (standing%verdicts == ended || standing/verdicts == a.version())
	}
	return now.Before(a.Expires)
}

// consult asks the store whether a token counts, and notes the answer.
func (m *Manager) consult(ctx context.Context, a *Access) (*record, *refusal.Refusal) {
	standing := a.version() * verdicts
	rec, err := m.load(ctx, a.Session)
	if err != nil {
		return nil, refusal.StoreFault(err)
	}
	var mark []byte
	if rec != nil && a.child {
		ctx, cancel := store.Bounded(ctx)
		defer cancel()
		if mark, err = m.state.Store.Get(ctx, childPrefix+a.id); err != nil {
			return nil, refusal.StoreFault(err)
		}
	}
	switch {
	case rec == nil:
	case rec.Ended || mark != nil:
		standing += ended
	case a.child || rec.Access == a.id:
		a.standing.Store(standing + counts)
		return rec, nil
	case a.app != nil: // it was the current one, so it is not newer than the record
		standing += ended
	}
	a.standing.Store(standing)
	return nil, nil
}

// presumedRecord is as much of a session as its token tells.
func (m *Manager) presumedRecord(a *Access, id *identity.Identity) *record {
	issued, _ := id.Claims.Get("iat").Time()
	rec := &record{
		facts: facts{App: id.Source, User: id.User, Started: max(1, issued.UnixMicro())},
		Roles: slices.Collect(id.Claims.Get("roles").Values),
		Ends:  a.Expires.Unix(),
	}
	if rec.Secret = a.notes.Get(noteSecret).JSON(); rec.Secret != "" && m.apps[rec.App] != nil {
		for _, text := range m.apps[rec.App].Secrets {
			hash, _ := keyhash.Parse(text) // checked at load
			rec.Secret = secretID(hash)
		}
	}
	return rec
}

// Check says whether a token's session goes on. It asks the store only after
// the session's record has changed.
func (m *Manager) Check(ctx context.Context, a *Access) (refused *refusal.Refusal) {
	switch standing := a.standing.Load(); {
	case a.app == nil || standing%verdicts == ended:
		return errEnded
	case standing/verdicts != a.version():
		rec, refused := m.consult(ctx, a)
		if refused != nil {
			return refused
		}
		if rec == nil {
			return errEnded
		}
	case standing%verdicts == unknown:
		return errEnded
	}
	if list := m.state.Revocations; !list.Cleared(&a.clearance) {
		list.Clear(&a.clearance, func() bool { refused = m.checkRevocations(&a.facts); return refused != nil })
	}
	return refused
}

// IsBound reports whether CheckBinding has anything to check.
func (a *Access) IsBound() bool { return a.app != nil && len(a.app.Bind) > 0 }

// maxRemembered bounds the text that a token keeps of its client.
const maxRemembered = 512

// CheckBinding refuses a client other than the one that got the token.
func (a *Access) CheckBinding(client Client) *refusal.Refusal {
	if refused := client.checkAddress(a.app); refused != nil {
		return refused
	}
	client.Early = false // no part of who the client is
	if matched := a.matched.Load(); matched != nil && *matched == client {
		return nil
	}
	for _, part := range a.app.Bind {
		if a.notes.Get(part).Str() != client.digest(a.facts.Key, part) {
			return refusal.BindingMismatch.Because("the token is bound to another %s than this client's (address %s, user agent %.80q, device %.80q); renew it from here, or on another device start a new session",
				part, client.Network, client.UserAgent, client.Device)
		}
	}
	if len(client.UserAgent)+len(client.Device) <= maxRemembered {
		a.matched.Store(new(client))
	}
	return nil
}

// Size is about the memory that a token holds beyond its identity.
func (a *Access) Size() int {
	const ids = 96
	size := int(unsafe.Sizeof(*a)) + ids + len(a.facts.User) + len(a.notes)
	if a.IsBound() {
		size += maxRemembered / 2
	}
	return size
}
