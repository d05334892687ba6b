package authz_test

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit"
)

const (
	invalidClient = "401 invalid_client"
	invalidGrant  = "400 invalid_grant"
	invalidScope  = "400 invalid_scope"
)

func TestGoOAuth2ClientWorksInBothStyles(t *testing.T) {
	for name, style := range map[string]oauth2.AuthStyle{"header": oauth2.AuthStyleInHeader, "params": oauth2.AuthStyleInParams} {
		t.Run(name, func(t *testing.T) {
			g := start(t, fileStorage(t).apps(t))
			server := httptest.NewServer(g.Middleware(http.NotFoundHandler()))
			defer server.Close()
			wantCode := func(err error, code string) {
				t.Helper()
				if refused, ok := errors.AsType[*oauth2.RetrieveError](err); !ok || refused.ErrorCode != code {
					t.Fatalf("got %v, want %s", err, code)
				}
			}

			backend := clientcredentials.Config{ClientID: "web", ClientSecret: webSecret, TokenURL: server.URL + "/auth/token", Scopes: []string{"read"}, AuthStyle: style}
			token, err := backend.Token(t.Context())
			if err != nil || token.RefreshToken != "" || token.Expiry.IsZero() || token.Extra("scope") != "read" {
				t.Fatalf("got %+v, %v", token, err)
			}
			g.send("GET /web/backend", bearer(token.AccessToken)).wantForwarded("X-Authgate-Source: web.secret", "X-Authgate-Scopes: read", "X-Authgate-User")
			backend.ClientSecret = shopSecret
			_, err = backend.Token(t.Context())
			wantCode(err, "invalid_client")

			for _, secret := range []string{"", webSecret} {
				client := oauth2.Config{ClientID: "web", ClientSecret: secret, Endpoint: oauth2.Endpoint{TokenURL: backend.TokenURL, AuthStyle: style}}
				old := &oauth2.Token{RefreshToken: g.vouch(fields{"user_id": "bob"}).issued().Refresh}
				token, err := client.TokenSource(t.Context(), old).Token()
				if err != nil || token.RefreshToken == old.RefreshToken {
					t.Fatalf("got %+v, %v", token, err)
				}
				g.use(token.AccessToken).wantForwarded("X-Authgate-Source: web", "X-Authgate-User: bob")
				_, err = client.TokenSource(t.Context(), old).Token()
				wantCode(err, "invalid_grant")
			}
		})
	}
}

func basicAuth(id, secret string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(id+":"+secret))
}

func TestClientCredentialsNeedTheAppsOwnSecret(t *testing.T) {
	g := start(t, fileStorage(t).apps(t))
	inHeader := fields{"client_id": nil, "client_secret": nil}
	for name, row := range map[string]struct {
		body    fields
		headers []string
		want    string
	}{
		"Basic without encoding": {inHeader, []string{basicAuth("web", webSecret)}, answered},
		"the id in both":         {fields{"client_secret": nil}, []string{basicAuth("web", webSecret)}, answered},
		"the secret in both":     {nil, []string{basicAuth("web", webSecret)}, badRequest},
		"two ids":                {fields{"client_secret": nil}, []string{basicAuth("shop", shopSecret)}, badRequest},
		"two headers":            {inHeader, []string{basicAuth("web", webSecret), basicAuth("web", webSecret)}, badRequest},
		"a wrong Basic secret":   {inHeader, []string{basicAuth("web", "wrong")}, invalidClient},
		"an empty Basic secret":  {inHeader, []string{basicAuth("web", "")}, invalidClient},
		"no client":              {inHeader, nil, invalidClient},
		"no secret":              {fields{"client_secret": nil}, nil, invalidClient},
		"no id":                  {fields{"client_id": nil}, nil, invalidClient},
		"an unknown id":          {fields{"client_id": "pipeline", "client_secret": pipelineKey}, nil, invalidClient},
		"another app's secret":   {fields{"client_secret": shopSecret}, nil, invalidClient},
		"an API key":             {fields{"client_secret": pipelineKey}, nil, invalidClient},
		"the public token":       {fields{"client_secret": webPublic}, nil, invalidClient},
		"a token as the secret":  {fields{"client_secret": g.clientCredentials(nil).issued().Access}, nil, invalidClient},
		"too much scope":         {fields{"scope": "read admin"}, nil, invalidScope},
		"no grant type":          {fields{"grant_type": nil}, nil, badRequest},
		"another grant type":     {fields{"grant_type": "password"}, nil, "400 unsupported_grant_type"},
	} {
		o := g.clientCredentials(row.body, row.headers...)
		o.wantHeaders("Cache-Control: no-store")
		if o.check(name, row.want); row.want == invalidClient {
			o.wantHeaders(`WWW-Authenticate: Basic realm="authgate"`)
		}
	}
	g.send("GET /web/backend", bearer(g.clientCredentials(fields{"user_id": "bob"}).issued().Access)).wantForwarded("X-Authgate-User")
}

func TestRefusedOAuthRefreshSpendsNothing(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t))
		tokens := g.exchange(g.token(nil), fields{"scope": "read"}).issued()
		ask := fields{"grant_type": "refresh_token", "refresh_token": tokens.Refresh}
		g.call("token", ask.With(fields{"client_id": "shop", "client_secret": shopSecret})).check("another app", invalidGrant)
		g.call("token", ask.With(fields{"client_id": "web", "client_secret": "wrong"})).check("a wrong secret", invalidClient)
		g.call("token", ask, basicAuth("web", "wrong")).check("a wrong Basic secret", invalidClient)
		g.call("token", ask, basicAuth("%zz", "")).check("an id that is not encoded", invalidClient)
		g.call("token", ask, "Authorization: Basic not-base64!").check("Basic that cannot be read", invalidClient)
		g.call("token", ask.With(fields{"client_id": "nobody"})).check("no such app", invalidClient)
		g.call("token", ask.With(fields{"scope": "write"})).check("more than the session has", invalidScope)
		g.call("token", ask.With(fields{"refresh_token": tampered(tokens.Refresh)})).check("made up", invalidGrant)
		g.use(tokens.Access).want(passed)
		g.use(g.call("token", ask, bearer(tokens.Access)).issued().Access).wantForwarded("X-Authgate-Scopes: read")
	})
}

func TestExchangeKeepsTheUserAndRolesOnly(t *testing.T) {
	onEachStore(t, func(t *testing.T, s storage) {
		g := start(t, s.apps(t))
		o := g.exchange(g.token(claims{"roles": []string{"admin"}, "scope": "all", "email": "a@example.com", "exp": epoch.Add(90 * time.Minute).Unix()}), nil)
		tokens := o.lasting(time.Hour)
		if !strings.Contains(o.Body.String(), `"issued_token_type":"urn:ietf:params:oauth:token-type:access_token"`) || testkit.ClaimsOf(t, tokens.Access)["email"] != nil {
			t.Errorf("got %s", o.Body)
		}
		g.use(tokens.Access).wantForwarded("X-Authgate-Source: web", "X-Authgate-User: default:alice", "X-Authgate-Roles: admin", "X-Authgate-Scopes: read,write")
		g.use(g.exchange(g.token(nil), fields{"client_secret": webSecret, "audience": "web"}).issued().Access).wantForwarded("X-Authgate-Source: web")

		g.advance(time.Hour)
		tokens = g.renew(tokens, nil).lasting(30 * time.Minute)
		s.advance(g, 30*time.Minute)
		g.use(tokens.Access).want(expired)
		g.renew(tokens, nil).want(invalid)
	})
}

func TestRevokedTokenOrUserEndsItsSessions(t *testing.T) {
	s := fileStorage(t)
	g := start(t, rotatingApps(s.apps(t)))
	stolen, ofCarol := g.token(nil), g.token(claims{"sub": "carol"})
	ended := []issued{g.exchange(stolen, nil).issued(), g.exchange(ofCarol, nil).issued(), g.vouch(fields{"user_id": "bob"}).issued()}
	spared := g.exchange(g.token(nil), nil).issued()
	for _, ask := range []fields{{"token": stolen}, {"source": "default", "user": "carol"}, {"source": "web", "user": "bob"}} {
		askAdmin(t, http.StatusOK, revoking, ask, g)
	}
	g = g.restart(rotatingApps(s.apps(t)))
	g.advance(time.Second)
	for _, tokens := range ended {
		g.use(tokens.Access).want(tokenRevoked)
		g.renew(tokens, nil).want(tokenRevoked)
	}
	for _, token := range []string{stolen, ofCarol} {
		g.exchange(token, nil).want(badRequest)
		g.send("POST /auth/rotate", bearer(token)).want(tokenRevoked)
	}
	g.use(spared.Access).want(passed)
	g.use(g.vouch(fields{"user_id": "bob"}).issued().Access).want(passed)
}

func TestExchangeRefusals(t *testing.T) {
	settings := fileStorage(t).apps(t)
	partner := trusting(usualKey(t))
	partner.Name, partner.Issuers = "partner", []string{"partner"}
	settings.JWT = append(settings.JWT, partner)
	g := start(t, settings)
	for name, subject := range map[string]string{
		"forged":              tampered(g.token(nil)),
		"another audience":    g.token(claims{"aud": "other"}),
		"expired":             g.token(claims{"exp": epoch.Add(-time.Hour).Unix()}),
		"within the leeway":   g.token(claims{"exp": epoch.Unix()}),
		"no user":             g.token(claims{"sub": nil}),
		"an unlisted issuer":  g.token(claims{"iss": "partner"}),
		"an API key":          pipelineKey,
		"an own access token": g.vouch(fields{"user_id": "bob"}).issued().Access,
		"none":                "",
	} {
		g.exchange(subject, nil).check(name, badRequest)
	}
	for _, row := range []struct {
		field string
		value any
		want  string
	}{
		{"client_id", nil, invalidClient},
		{"client_id", "shop", "400 unauthorized_client"},
		{"client_secret", "wrong", invalidClient},
		{"subject_token_type", nil, badRequest},
		{"subject_token_type", "urn:ietf:params:oauth:token-type:saml2", badRequest},
		{"requested_token_type", "urn:ietf:params:oauth:token-type:id_token", badRequest},
		{"actor_token", "x", badRequest},
		{"audience", []string{"web", "shop"}, "400 invalid_target"},
		{"resource", "https://other.test/", "400 invalid_target"},
		{"scope", "admin", invalidScope},
	} {
		g.exchange(g.token(nil), fields{row.field: row.value}).check(row.field, row.want)
	}

	settings.Apps[0].Exchange = []string{"default", "partner"}
	g = g.reloadWith(settings)
	g.use(g.exchange(g.token(claims{"iss": "partner"}), nil).issued().Access).wantForwarded("X-Authgate-User: partner:alice")
}

func TestMetadataComesFromTheIssuerURL(t *testing.T) {
	const wellKnown = "GET /.well-known/oauth-authorization-server"
	settings := fileStorage(t).apps(t)
	g := start(t, settings)
	g.send(wellKnown).want(missing)

	for issuer, path := range map[string]string{"https://api.test": "", "https://api.test/": "", "https://api.test/tenant": "/tenant"} {
		settings.Tokens = &config.Tokens{Issuer: issuer, Path: "/oauth"}
		g = g.restart(settings)
		var got map[string]any
		if err := json.Unmarshal(g.send(wellKnown+path, "X-Forwarded-Host: other.test").want(answered).Body.Bytes(), &got); err != nil {
			t.Fatal(err)
		}
		for name, want := range map[string]string{
			"issuer": issuer, "token_endpoint": "https://api.test/oauth/token", "revocation_endpoint": "https://api.test/oauth/revoke", "jwks_uri": "https://api.test/oauth/jwks.json",
		} {
			if got[name] != want {
				t.Errorf("%s is %v, want %s", name, got[name], want)
			}
		}
		if got["response_types_supported"] == nil {
			t.Error("RFC 8414 requires response_types_supported")
		}
		g.send("GET /oauth/jwks.json").want(answered)
		g.send("GET /auth/jwks.json").want(missing)
	}
}
