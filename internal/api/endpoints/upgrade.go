package endpoints

import (
	"cmp"
	"crypto/sha256"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/policy/ratelimit"
	"github.com/authgate/authgate/internal/wire/credentials"
)

// vouchingFields are those that only an app's backend may send.
var vouchingFields = []string{"user_id", "roles", "claims", "client_ip", "user_agent"}

var (
	errPublicToken = refusal.Invalid.Saying("The public token is not valid.")
	errNeedsSecret = refusal.Missing.Saying("The fields user_id, roles, claims, client_ip and user_agent need the app's secret as the credential.")
	errNotSecret   = refusal.Invalid.Saying("The credential is not this app's secret.")
)

func (s *Server) upgrade(w http.ResponseWriter, r *http.Request, f *fields) *refusal.Refusal {
	publicToken := f.text("public_token")
	grant := sessions.Grant{
		Kind:       sessions.Anonymous,
		App:        s.publicTokens[sha256.Sum256([]byte(publicToken))],
		Client:     s.clientOf(r, f),
		ClientUser: f.id("client_user_id"),
		ExpiresIn:  f.seconds("expires_in"),
	}
	if f.refused != nil {
		return f.refused
	}
	if publicToken != "" && grant.App == nil {
		return errPublicToken
	}
	switch backend, refused := s.backendOf(r, grant.App); {
	case backend != nil:
		grant.App = backend
		if vouch(&grant, f); f.refused != nil {
			return f.refused
		}
	case refused.Is(refusal.Missing) && slices.ContainsFunc(vouchingFields, f.has):
		return errNeedsSecret
	case refused.Is(refusal.Missing) && grant.App == nil:
		return invalid("The field public_token is required, or else the app's secret as the credential.")
	case grant.App == nil || slices.ContainsFunc(vouchingFields, f.has):
		return refused
	default:
		// Clients may send their old token with every call, so it is no obstacle.
		limit := ratelimit.Charge{Of: "app " + grant.App.Name, Limit: config.Limit{Rate: *grant.App.RateLimit}, Who: ratelimit.Who{Source: s.settings.Issuer, Network: grant.Client.Network}}
		if refused := s.parts.Counters.Take(limit, s.parts.Now()); refused != nil {
			return refused
		}
	}
	tokens, refused := s.parts.Sessions.Start(r.Context(), grant)
	return answer(w, tokens, refused)
}

// backendOf returns the app whose secret a request carries. It must be wanted,
// unless that is nil.
func (s *Server) backendOf(r *http.Request, wanted *config.App) (*config.App, *refusal.Refusal) {
	found, refused := s.parts.Sources.Read(r, nil)
	for _, credential := range found {
		if credential.From.Kind == credentials.Cookie || credential.From.Ambient() && r.Header["Origin"] != nil {
			continue // a browser sends those by itself, and a secret is in none
		}
		if credential.Value == "" {
			refused = cmp.Or(refused, s.parts.Sources.WrongForm(r, credential.From))
			continue
		}
		c, why := s.parts.Authn.Key(credential.Value, s.parts.Now())
		if why == nil {
			name, isSecret := names.AppOfSecret(c.Source())
			if app := s.parts.Sessions.App(name); isSecret && (wanted == nil || wanted == app) {
				return app, nil
			}
			why = errNotSecret
		}
		refused = refusal.Clearer(refused, why)
	}
	return nil, cmp.Or(refused, refusal.Missing)
}

func vouch(grant *sessions.Grant, f *fields) {
	if f.has("user_id") {
		grant.User = cmp.Or(f.id("user_id"), f.required("user_id"))
	}
	grant.Roles = slices.DeleteFunc(f.list("roles"), func(role string) bool { return role == "" })
	grant.Claims = f.ownClaims("claims")
	if grant.User != "" || len(grant.Roles) > 0 || grant.Claims != "" {
		grant.Kind = sessions.Vouched
	}
	nameClient(&grant.Client, f)
}

// clientOf describes the caller, whose device id may be in the body.
func (s *Server) clientOf(r *http.Request, f *fields) sessions.Client {
	client := s.parts.ClientOf(r)
	// HTTP drops the spaces around the header that must match later.
	client.Device = cmp.Or(strings.Trim(f.id("device_id"), " \t"), client.Device)
	return client
}

// nameClient puts the client that a backend names in the place of the backend.
func nameClient(client *sessions.Client, f *fields) {
	if f.has("user_agent") {
		client.UserAgent = strings.Trim(f.text("user_agent"), " \t")
	}
	if f.has("client_ip") {
		address, err := netip.ParseAddr(f.text("client_ip"))
		if client.Network = sessions.NetworkOf(address); err != nil {
			f.fail("client_ip", "must be an IP address without a port")
		}
	}
}
