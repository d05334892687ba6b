package sessions

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/identity"
	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/wire/credentials"
)

// Kind says how a session began.
type Kind string

// The kinds of grant.
const (
	Anonymous         Kind = "anonymous"
	Vouched           Kind = "vouched"
	ClientCredentials Kind = "client_credentials"
	Exchange          Kind = "exchange"
	Login             Kind = "login"
	Connect           Kind = "connect"
)

// Grant describes a session to start.
type Grant struct {
	Kind   Kind
	App    *config.App
	Client Client

	User, ClientUser string
	Roles            []string
	Claims           claims.Set
	// Scopes narrows the app's, unless it is nil.
	Scopes []string

	// ExpiresIn shortens the first access token, unless it is zero.
	ExpiresIn time.Duration
	// Ends shortens the session, unless it is zero.
	Ends time.Time
	// OneToken leaves out the refresh token.
	OneToken bool

	// Secret is set if the token stands for the app's secret itself.
	Secret *keyhash.Hash
	Origin *identity.Origin
}

// Tokens is what a client gets, in the fields of RFC 6749.
type Tokens struct {
	AccessToken  string `json:"access_token"`
	TokenType    string `json:"token_type"`
	ExpiresIn    int64  `json:"expires_in"`
	RefreshToken string `json:"refresh_token,omitempty"`
	Scope        string `json:"scope"`
}

// ErrScope refuses more scopes than there are to give.
var ErrScope = refusal.InvalidRequest.Saying("The scopes that were asked for are more than can be granted.")

var errTokenSize = refusal.InvalidRequest.Saying("The token would be over 16 KiB: send fewer or shorter claims and roles.")

func checkScopes(asked, allowed []string) *refusal.Refusal {
	if len(within(asked, allowed)) < len(asked) {
		return ErrScope
	}
	return nil
}

// CheckGrant refuses a grant that must fail whoever the user is.
func CheckGrant(app *config.App, client Client, now time.Time) *refusal.Refusal {
	return cmp.Or(CheckApp(app, now), client.checkAddress(app), new(record).pinDevice(app, client))
}

// Start stores a new session and returns its tokens.
func (m *Manager) Start(ctx context.Context, grant Grant) (Tokens, *refusal.Refusal) {
	now, app := m.now(), grant.App
	rec := &record{
		ID:         hex.EncodeToString(random(idSize)),
		Grant:      grant.Kind,
		facts:      facts{App: app.Name, User: grant.User, Started: now.UnixMicro(), Key: random(idSize), Origin: grant.Origin},
		ClientUser: grant.ClientUser,
		Roles:      grant.Roles,
		Claims:     grant.Claims,
		Scopes:     grant.Scopes,
		Ends:       now.Add(time.Duration(app.MaxSession)).Unix(),
	}
	// Whatever the clock says, this session begins after the revocations so far.
	rec.After = m.revokedSoFar(&rec.facts)
	rec.Started = max(rec.Started, rec.After.App+1, rec.After.User+1)
	if grant.Secret != nil {
		rec.Secret = secretID(*grant.Secret)
	}
	if !grant.Ends.IsZero() {
		rec.Ends = min(rec.Ends, grant.Ends.Unix())
	}
	if refused := cmp.Or(CheckApp(app, now), checkScopes(grant.Scopes, app.Scopes), rec.pinDevice(app, grant.Client)); refused != nil {
		return Tokens{}, refused
	}
	if _, refused := m.checkLive(rec, now); refused != nil {
		return Tokens{}, refused
	}
	tokens, refused := m.mint(rec, app, mintOrder{client: grant.Client, expiresIn: grant.ExpiresIn}, now)
	if refused != nil {
		return Tokens{}, refused
	}
	if grant.OneToken {
		rec.Ends = now.Unix() + tokens.ExpiresIn
	} else {
		tokens.RefreshToken = rec.newRefreshToken(random(secretSize))
	}
	if err := m.insert(ctx, rec, app); err != nil {
		return Tokens{}, refusal.StoreFault(err)
	}
	m.events.Granted(string(rec.Grant), rec.App, rec.ID, rec.User)
	return tokens, nil
}

func (m *Manager) insert(ctx context.Context, rec *record, app *config.App) error {
	ctx, cancel := store.Bounded(ctx)
	defer cancel()
	next, err := rec.stored(app, true)
	if err != nil {
		return err
	}
	swapped, err := m.state.Store.Swap(ctx, sessionPrefix+rec.ID, nil, next)
	if err == nil && !swapped {
		return errors.New("a new session's id is taken")
	}
	return err
}

// The members of an access token's own claim, beside the parts of its binding.
// Issued tokens hold them for good.
const (
	noteChild  = "child"
	noteSecret = "secret"
)

// accessType is the header's typ, from RFC 9068.
const accessType = "at+jwt"

type mintOrder struct {
	client Client
	// expiresIn is 0 and scopes is nil for as much as the session has.
	expiresIn time.Duration
	scopes    []string
	child     bool
	// again makes a token that counts beside the current one, for a retry.
	again bool
}

// mint signs an access token. Unless it is a child, it becomes rec's current one.
func (m *Manager) mint(rec *record, app *config.App, order mintOrder, now time.Time) (Tokens, *refusal.Refusal) {
	lifetime := time.Duration(app.Lifetime)
	if order.expiresIn > 0 {
		lifetime = min(lifetime, order.expiresIn)
	}
	expires := min(now.Unix()+int64(lifetime/time.Second), rec.limit(app).Unix())
	scope := strings.Join(within(order.scopes, within(rec.Scopes, app.Scopes)), " ")
	id := encoding.EncodeToString(random(12))

	var notes, payload claims.Builder
	for _, part := range slices.Compact(slices.Sorted(slices.Values(app.Bind))) {
		notes.String(part, order.client.digest(rec.Key, part))
	}
	if rec.Secret != "" {
		notes.JSON(noteSecret, "true")
	}
	if order.child {
		notes.JSON(noteChild, "true")
	} else if order.again {
		// The first reply may have arrived after all, as in another tab.
		id, rec.AccessEnds = rec.Access, max(rec.AccessEnds, expires)
	} else {
		rec.Access, rec.AccessEnds = id, expires
	}
	payload.String("iss", m.ring.Issuer)
	payload.String("sub", rec.User)
	payload.String("aud", rec.App)
	payload.String("client_id", rec.App)
	payload.String("sid", rec.ID)
	payload.String("jti", id)
	payload.Time("iat", now)
	payload.Int("exp", expires)
	payload.String("scope", scope)
	payload.Strings("roles", rec.Roles)
	payload.Copy(rec.Claims, func(string) bool { return true })
	if ours := notes.Set(); ours != "{}" {
		payload.JSON(claims.Ours, string(ours))
	}
	if _, err := claims.Parse(string(payload.Set())); err != nil {
		return Tokens{}, refusal.InvalidRequest.Saying("The claims are nested more than 32 deep.")
	}
	token, err := m.ring.Signer.Sign(accessType, []byte(payload.Set()))
	if err != nil {
		return Tokens{}, refusal.Unavailable.Because("signing fails: %v; check the signing key", err)
	}
	if len(token) > credentials.MaxSize {
		return Tokens{}, errTokenSize
	}
	return Tokens{AccessToken: token, TokenType: "Bearer", ExpiresIn: expires - now.Unix(), Scope: scope}, nil
}
