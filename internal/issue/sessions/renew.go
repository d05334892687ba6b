package sessions

import (
	"cmp"
	"context"
	"time"

	"github.com/authgate/authgate/internal/base/refusal"
)

const longestChild = 30 * time.Minute

var (
	errUnknownRefresh = refusal.Invalid.Saying("The refresh token is not valid.")
	errNoRecord       = errUnknownRefresh.Because("the store does not know the session; start a new one")
	errChosenUser     = refusal.InvalidRequest.Saying("The field client_user_id can change only in an anonymous session.")
	errGrandchild     = refusal.Forbidden.Saying("A child token has no children.")
)

// Renewal asks for a token of a running session.
type Renewal struct {
	RefreshToken string
	Client       Client
	// App must be the session's, unless it is empty.
	App string
	// ExpiresIn and Scopes narrow the new token, unless they are zero.
	ExpiresIn time.Duration
	Scopes    []string
	// ClientUser replaces the id that the client chose, unless it is empty.
	ClientUser string
}

// Renew spends a refresh token for a new pair. A refusal spends nothing.
func (m *Manager) Renew(ctx context.Context, ask Renewal) (tokens Tokens, refused *refusal.Refusal) {
	token, ok := parseRefreshToken(ask.RefreshToken)
	if !ok {
		return Tokens{}, errUnknownRefresh
	}
	var found *record
	var grant string
	refused = m.change(ctx, token.session(), func(rec *record) (refused *refusal.Refusal) {
		found = rec
		app := m.apps[rec.App]
		switch {
		case ask.App != "" && ask.App != rec.App, !rec.hasIssued(token):
			return errUnknownRefresh
		case app == nil:
			return m.withoutApp(rec)
		}
		now := m.now()
		again := rec.retried(app, token, now)
		if again == nil && !rec.isCurrent(token) {
			return refusal.Reused
		}
		if tokens, refused = m.advance(rec, ask, again != nil, now); again != nil {
			grant, tokens.RefreshToken = "retry", again.String()
		} else {
			grant, tokens.RefreshToken = "renewal", rec.nextRefreshToken(app, token, now)
		}
		return refused
	})
	switch {
	case refused == refusal.Reused:
		return Tokens{}, m.judgeReuse(ctx, found, token)
	case refused == errNoRecord:
		return Tokens{}, m.withoutRecord(token)
	case refused != nil:
		return Tokens{}, refused
	}
	m.events.Granted(grant, found.App, found.ID, found.User)
	return tokens, nil
}

func (m *Manager) advance(rec *record, ask Renewal, again bool, now time.Time) (Tokens, *refusal.Refusal) {
	if ask.ClientUser != "" && ask.ClientUser != rec.ClientUser {
		if rec.Grant != Anonymous {
			return Tokens{}, errChosenUser
		}
		rec.ClientUser = ask.ClientUser
	}
	return m.mintFor(rec, mintOrder{client: ask.Client, expiresIn: ask.ExpiresIn, scopes: ask.Scopes, again: again}, now)
}

func (m *Manager) mintFor(rec *record, order mintOrder, now time.Time) (Tokens, *refusal.Refusal) {
	app, refused := m.checkLive(rec, now)
	if refused != nil {
		return Tokens{}, refused
	}
	if refused := cmp.Or(rec.pinDevice(app, order.client), checkScopes(order.scopes, within(rec.Scopes, app.Scopes))); refused != nil {
		return Tokens{}, refused
	}
	return m.mint(rec, app, order, now)
}

// judgeReuse answers a refresh token that is not the session's current one.
func (m *Manager) judgeReuse(ctx context.Context, rec *record, token refreshToken) *refusal.Refusal {
	if !rec.wasSpent(token) {
		return errUnknownRefresh
	}
	theft := !rec.spentRecently(token, m.now())
	if theft {
		if _, refused := m.endIf(ctx, rec.ID, func(*record) bool { return true }); refused != nil {
			return refused
		}
	}
	m.events.Reused(rec.App, rec.ID, rec.User, theft)
	return refusal.Reused
}

// Child makes a short token with the rights of parent, or fewer.
func (m *Manager) Child(ctx context.Context, parent *Access, parentScopes []string, ask Renewal) (Tokens, *refusal.Refusal) {
	if parent.child {
		return Tokens{}, errGrandchild
	}
	token, ok := parseRefreshToken(ask.RefreshToken)
	if !ok || token.session() != parent.Session {
		return Tokens{}, errUnknownRefresh
	}
	rec, err := m.load(ctx, parent.Session)
	now := m.now()
	left := time.Duration(parent.Expires.Unix()-now.Unix()) * time.Second
	switch {
	case err != nil:
		return Tokens{}, refusal.StoreFault(err)
	case rec == nil || rec.Access != parent.id:
		return Tokens{}, errEnded
	case !rec.isCurrent(token):
		return Tokens{}, m.judgeReuse(ctx, rec, token)
	case left <= 0:
		return Tokens{}, refusal.ExpiredAt(parent.Expires, now)
	case checkScopes(ask.Scopes, parentScopes) != nil:
		return Tokens{}, ErrScope
	case bindsDevice(parent.app) && rec.Device == "":
		return Tokens{}, errOtherDevice // the session must be renewed first, which notes its device
	}
	tokens, refused := m.mintFor(rec, mintOrder{
		client: ask.Client, child: true,
		expiresIn: min(left, longestChild, cmp.Or(ask.ExpiresIn, longestChild)),
		scopes:    append([]string{}, within(ask.Scopes, parentScopes)...),
	}, now)
	if refused = cmp.Or(refused, m.closeRetry(ctx, rec, token)); refused != nil {
		return Tokens{}, refused
	}
	m.events.Granted("child", rec.App, rec.ID, rec.User)
	return tokens, nil
}

// closeRetry notes that the current refresh token has arrived, so that the one
// before it is a retry no longer.
func (m *Manager) closeRetry(ctx context.Context, rec *record, current refreshToken) *refusal.Refusal {
	if rec.Salt == nil {
		return nil
	}
	return m.change(ctx, rec.ID, func(rec *record) *refusal.Refusal {
		if rec.isCurrent(current) {
			rec.Salt = nil
		}
		return nil
	})
}
