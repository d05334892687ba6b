package admin

import (
	"cmp"
	"context"
	"net/http"
	"slices"

	"github.com/authgate/authgate/internal/issue/connect"
	"github.com/authgate/authgate/internal/issue/revocation"
	"github.com/authgate/authgate/internal/issue/sessions"
)

// ending is a revocation in one store.
type ending struct {
	store  *Store
	target revocation.Target
	// at is when it was stored, or 0.
	at int64
}

// end stores all the revocations before it begins the slow part, removing
// sessions. A store that fails does not spare the others.
func end(ctx context.Context, what string, endings []ending, alive func()) (swept sessions.Swept, err error) {
	// A client that leaves must not leave a session behind.
	ctx = context.WithoutCancel(ctx)
	for i, e := range endings {
		at, fault := e.store.State.Revocations.Revoke(ctx, e.target)
		if err = cmp.Or(err, fault); fault != nil {
			continue
		}
		user := e.target.User
		if endings[i].at = at; e.target.Erase {
			user = revocation.Digest(user)
		}
		e.store.Events.Revoked(what, e.target.Source, "", user)
	}
	for _, e := range endings {
		if e.at != 0 {
			more, fault := e.store.Sweep(ctx, e.target, e.at, alive)
			swept.Sessions, swept.Damage, err = swept.Sessions+more.Sessions, append(swept.Damage, more.Damage...), cmp.Or(err, fault)
		}
	}
	return swept, err
}

// revokeApp takes an app that the config lacks too, if a store has sessions of it.
func (a *api) revokeApp(ctx context.Context, app string, alive func()) (done Revoked, err error) {
	endings, err := a.storesKnowing(ctx, app, "", alive)
	if len(endings) == 0 {
		return done, cmp.Or(err, fail(http.StatusNotFound, "no app is called %.64q, and no store has a session of one: check the name", app))
	}
	_, fault := end(ctx, "app", endings, alive)
	return Revoked{What: "app"}, cmp.Or(err, fault)
}

// endUser revokes or erases a user wherever the source is. The warning is set if
// a gateway without a store has it too.
func (a *api) endUser(ctx context.Context, source, id string, erase bool, alive func()) (done Erased, warning string, err error) {
	endings, storeless := a.storesWith(source)
	switch {
	case storeless && len(endings) == 0:
		return done, "", errNoStore
	case storeless:
		warning = partly
	case len(endings) == 0:
		if endings, err = a.storesKnowing(ctx, source, id, alive); len(endings) == 0 {
			return done, "", cmp.Or(err, fail(http.StatusNotFound, "no jwt or app is called %.64q: use a block's name, which for a jwt without one is default", source))
		}
	}
	var each []ending
	for _, e := range endings {
		users := usersMeant(id)
		if erase && e.target.Issuers == nil {
			// A backend knows a connect user by its own id.
			humanID, fault := connect.HumanID(ctx, e.store.State.Store, source, id)
			if err = cmp.Or(err, fault); humanID != "" {
				users = append(users, humanID)
			}
		}
		for _, user := range users {
			e.target.User, e.target.Erase = user, erase
			each = append(each, e)
		}
	}
	what := "user"
	if erase {
		what = "erased"
	}
	swept, fault := end(ctx, what, each, alive)
	done = Erased{Sessions: swept.Sessions, Damaged: swept.Damage}
	if err = cmp.Or(err, fault); err == nil && erase {
		err = done.forget(ctx, each, alive)
	}
	return done, warning, err
}

// storesWith lists the stores of the gateways that have a source, and reports
// whether one without a store has it.
func (a *api) storesWith(source string) (endings []ending, storeless bool) {
	for _, g := range a.gateways {
		m, target := g.Store, revocation.Target{Source: source}
		for _, block := range g.JWT {
			if block.Name == source {
				target.Issuers = block.Issuers
			}
		}
		switch {
		case target.Issuers == nil && (m == nil || m.App(source) == nil):
		case m == nil:
			storeless = true
		case !slices.ContainsFunc(endings, func(e ending) bool {
			return e.store.State == m.State && slices.Equal(e.target.Issuers, target.Issuers)
		}):
			endings = append(endings, ending{store: m, target: target})
		}
	}
	return endings, storeless
}

// storesKnowing lists the stores that have an app, in the config or only in their records,
// or that have revoked this user under its name.
func (a *api) storesKnowing(ctx context.Context, app, user string, alive func()) (endings []ending, err error) {
	for _, m := range a.stores {
		known, fault := m.Knows(ctx, app, alive)
		if err = cmp.Or(err, fault); known || m.State.Revocations.Latest(app, user) != 0 {
			endings = append(endings, ending{store: m, target: revocation.Target{Source: app}})
		}
	}
	return endings, err
}
