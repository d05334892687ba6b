package revocation

import (
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/authgate/authgate/internal/base/identity"
)

// Latest returns when an app, or its user, was last revoked, in Unix
// microseconds; 0 for never. That covers all that began up to then.
func (l *List) Latest(app, user string) int64 { return l.entries.Load().at(app, user) }

// IsErased reports whether a source's user has been erased.
func (l *List) IsErased(source, user string) bool {
	_, listed := (*l.entries.Load())[subject{Source: source, User: user}.erased()]
	return listed
}

// Covers reports whether an outside token's chain or user is revoked, and when.
// issuers are those of its block, which share their users.
func (l *List) Covers(o identity.Origin, issuers []string) (at time.Time, revoked bool) {
	all := *l.entries.Load()
	if e, listed := all[subject{Chain: o.Chain}]; listed || o.User == "" {
		return time.UnixMicro(e.At).UTC(), listed
	}
	latest := all.at(o.Source, o.User)
	if o.Issuer != "" && latest == all.at(following+o.Source, o.User) {
		latest = 0 // the name may have gone to another issuer since
	}
	latest = max(latest, all.at(ofIssuer+o.Issuer, o.User))
	for _, issuer := range issuers {
		latest = max(latest, all.at(ofIssuer+issuer, o.User))
	}
	return time.UnixMicro(latest).UTC(), latest != 0 && o.Started*1e6 <= latest
}

// Clearance spares a token the lookups while the list stays as it is.
type Clearance struct{ version atomic.Uint64 }

// Cleared reports whether nothing has been revoked since Clear.
func (l *List) Cleared(c *Clearance) bool { return c.version.Load() == l.version.Load() }

// Clear notes in c that a token is not revoked, unless revoked says that it is.
func (l *List) Clear(c *Clearance, revoked func() bool) {
	if version := l.version.Load(); !revoked() {
		c.version.Store(version)
		// Two writers may lose the later time by an instant, which no clock step needs.
		if now := l.now().UnixMicro(); now > l.latest.Load() {
			l.latest.Store(now)
		}
	}
}

// Orphans lists the names under which users are revoked to no effect, since no
// source has the name and the revocation knows no issuer. takesAny says that a block
// has the issuer *, which is all that the revocations of such a block follow.
func (l *List) Orphans(isSource func(name string) bool, takesAny bool) []string {
	all := *l.entries.Load()
	byIssuer := map[string]int64{}
	for s, e := range all {
		if strings.HasPrefix(s.Source, ofIssuer) && (takesAny || s.Source != ofIssuer+"*") {
			byIssuer[s.User] = max(byIssuer[s.User], e.At)
		}
	}
	orphans := map[string]bool{}
	for s, e := range all {
		isByName := s.User != "" && !strings.Contains(s.Source, " ")
		if isByName && !isSource(s.Source) && byIssuer[s.User] < e.At && all.at(s.Source, "") < e.At {
			orphans[s.Source] = true
		}
	}
	return slices.Sorted(maps.Keys(orphans))
}
