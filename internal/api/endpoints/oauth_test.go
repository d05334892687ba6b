package endpoints_test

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
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestGoOAuth2ClientWorksInBothStyles(t *testing.T) {
	for name, style := range map[string]oauth2.AuthStyle{"header": oauth2.AuthStyleInHeader, "params": oauth2.AuthStyleInParams} {
		t.Run(name, func(t *testing.T) {
			g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t))
			server := httptest.NewServer(g.Middleware(http.NotFoundHandler()))
			defer server.Close()
			wantCode := func(err error, code string) {
				t.Helper()
				if refused, ok := errors.AsType[*oauth2.RetrieveError](err); !ok || refused.ErrorCode != code {
					t.Fatalf("got %v, want %s", err, code)
				}
			}

			backend := clientcredentials.Config{ClientID: "web", ClientSecret: gatetest.WebSecret,
				TokenURL: server.URL + "/auth/token", Scopes: []string{"read"}, AuthStyle: style}
			token, err := backend.Token(t.Context())
			if err != nil || token.RefreshToken != "" || token.Expiry.IsZero() || token.Extra("scope") != "read" {
				t.Fatalf("got %+v, %v", token, err)
			}
			g.Send("GET /web/backend", gatetest.Bearer(token.AccessToken)).WantForwarded("X-Authgate-Source: web.secret", "X-Authgate-Scopes: read", "X-Authgate-User")
			backend.ClientSecret = gatetest.ShopSecret
			_, err = backend.Token(t.Context())
			wantCode(err, "invalid_client")

			for _, secret := range []string{"", gatetest.WebSecret} {
				client := oauth2.Config{ClientID: "web", ClientSecret: secret, Endpoint: oauth2.Endpoint{TokenURL: backend.TokenURL, AuthStyle: style}}
				old := &oauth2.Token{RefreshToken: g.Vouch(gatetest.Fields{"user_id": "bob"}).Issued().Refresh}
				token, err := client.TokenSource(t.Context(), old).Token()
				if err != nil || token.RefreshToken == old.RefreshToken {
					t.Fatalf("got %+v, %v", token, err)
				}
				g.Use(token.AccessToken).WantForwarded("X-Authgate-Source: web", "X-Authgate-User: bob")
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
	g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t))
	inHeader := gatetest.Fields{"client_id": nil, "client_secret": nil}
	for name, row := range map[string]struct {
		body    gatetest.Fields
		headers []string
		want    string
	}{
		"Basic without encoding": {inHeader, []string{basicAuth("web", gatetest.WebSecret)}, gatetest.Answered},
		"the id in both":         {gatetest.Fields{"client_secret": nil}, []string{basicAuth("web", gatetest.WebSecret)}, gatetest.Answered},
		"the secret in both":     {nil, []string{basicAuth("web", gatetest.WebSecret)}, gatetest.BadRequest},
		"two ids":                {gatetest.Fields{"client_secret": nil}, []string{basicAuth("shop", gatetest.ShopSecret)}, gatetest.BadRequest},
		"two headers":            {inHeader, []string{basicAuth("web", gatetest.WebSecret), basicAuth("web", gatetest.WebSecret)}, gatetest.BadRequest},
		"a wrong Basic secret":   {inHeader, []string{basicAuth("web", "wrong")}, gatetest.InvalidClient},
		"an empty Basic secret":  {inHeader, []string{basicAuth("web", "")}, gatetest.InvalidClient},
		"no client":              {inHeader, nil, gatetest.InvalidClient},
		"no secret":              {gatetest.Fields{"client_secret": nil}, nil, gatetest.InvalidClient},
		"no id":                  {gatetest.Fields{"client_id": nil}, nil, gatetest.InvalidClient},
		"an unknown id":          {gatetest.Fields{"client_id": "pipeline", "client_secret": gatetest.PipelineKey}, nil, gatetest.InvalidClient},
		"another app's secret":   {gatetest.Fields{"client_secret": gatetest.ShopSecret}, nil, gatetest.InvalidClient},
		"an API key":             {gatetest.Fields{"client_secret": gatetest.PipelineKey}, nil, gatetest.InvalidClient},
		"the public token":       {gatetest.Fields{"client_secret": gatetest.WebPublic}, nil, gatetest.InvalidClient},
		"a token as the secret":  {gatetest.Fields{"client_secret": g.ClientCredentials(nil).Issued().Access}, nil, gatetest.InvalidClient},
		"too much scope":         {gatetest.Fields{"scope": "read admin"}, nil, gatetest.InvalidScope},
		"no grant type":          {gatetest.Fields{"grant_type": nil}, nil, gatetest.BadRequest},
		"another grant type":     {gatetest.Fields{"grant_type": "password"}, nil, "400 unsupported_grant_type"},
	} {
		o := g.ClientCredentials(row.body, row.headers...)
		o.WantHeaders("Cache-Control: no-store")
		if o.Check(name, row.want); row.want == gatetest.InvalidClient {
			o.WantHeaders(`WWW-Authenticate: Basic realm="authgate"`)
		}
	}
	g.Send("GET /web/backend", gatetest.Bearer(g.ClientCredentials(gatetest.Fields{"user_id": "bob"}).Issued().Access)).WantForwarded("X-Authgate-User")
}

func TestRefusedOAuthRefreshSpendsNothing(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t))
		tokens := g.Exchange(g.Token(nil), gatetest.Fields{"scope": "read"}).Issued()
		ask := gatetest.Fields{"grant_type": "refresh_token", "refresh_token": tokens.Refresh}
		g.Call("token", ask.With(gatetest.Fields{"client_id": "shop", "client_secret": gatetest.ShopSecret})).Check("another app", gatetest.InvalidGrant)
		g.Call("token", ask.With(gatetest.Fields{"client_id": "web", "client_secret": "wrong"})).Check("a wrong secret", gatetest.InvalidClient)
		g.Call("token", ask, basicAuth("web", "wrong")).Check("a wrong Basic secret", gatetest.InvalidClient)
		g.Call("token", ask, basicAuth("%zz", "")).Check("an id that is not encoded", gatetest.InvalidClient)
		g.Call("token", ask, "Authorization: Basic not-base64!").Check("Basic that cannot be read", gatetest.InvalidClient)
		g.Call("token", ask.With(gatetest.Fields{"client_id": "nobody"})).Check("no such app", gatetest.InvalidClient)
		g.Call("token", ask.With(gatetest.Fields{"scope": "write"})).Check("more than the session has", gatetest.InvalidScope)
		g.Call("token", ask.With(gatetest.Fields{"refresh_token": gatetest.Tampered(tokens.Refresh)})).Check("made up", gatetest.InvalidGrant)
		g.Use(tokens.Access).Want(gatetest.Passed)
		g.Use(g.Call("token", ask, gatetest.Bearer(tokens.Access)).Issued().Access).WantForwarded("X-Authgate-Scopes: read")
	})
}

func TestExchangeKeepsTheUserAndRolesOnly(t *testing.T) {
	gatetest.OnEachStore(t, func(t *testing.T, s gatetest.Storage) {
		g := gatetest.Start(t, s.Apps(t))
		o := g.Exchange(g.Token(testkit.Claims{"roles": []string{"admin"}, "scope": "all",
			"email": "a@example.com", "exp": gatetest.Epoch.Add(90 * time.Minute).Unix()}), nil)
		tokens := o.Lasting(time.Hour)
		if !strings.Contains(o.Body.String(), `"issued_token_type":"urn:ietf:params:oauth:token-type:access_token"`) || testkit.ClaimsOf(t, tokens.Access)["email"] != nil {
			t.Errorf("got %s", o.Body)
		}
		g.Use(tokens.Access).WantForwarded("X-Authgate-Source: web", "X-Authgate-User: default:alice", "X-Authgate-Roles: admin", "X-Authgate-Scopes: read,write")
		g.Use(g.Exchange(g.Token(nil), gatetest.Fields{"client_secret": gatetest.WebSecret, "audience": "web"}).Issued().Access).WantForwarded("X-Authgate-Source: web")

		g.Advance(time.Hour)
		tokens = g.Renew(tokens, nil).Lasting(30 * time.Minute)
		s.Advance(g, 30*time.Minute)
		g.Use(tokens.Access).Want(gatetest.Expired)
		g.Renew(tokens, nil).Want(gatetest.Invalid)
	})
}

func TestRevokedTokenOrUserEndsItsSessions(t *testing.T) {
	s := gatetest.FileStorage(t)
	g := gatetest.Start(t, gatetest.RotatingApps(s.Apps(t)))
	stolen, ofCarol := g.Token(nil), g.Token(testkit.Claims{"sub": "carol"})
	ended := []gatetest.Issued{g.Exchange(stolen, nil).Issued(), g.Exchange(ofCarol, nil).Issued(), g.Vouch(gatetest.Fields{"user_id": "bob"}).Issued()}
	spared := g.Exchange(g.Token(nil), nil).Issued()
	for _, ask := range []gatetest.Fields{{"token": stolen}, {"source": "default", "user": "carol"}, {"source": "web", "user": "bob"}} {
		gatetest.AskAdmin(t, http.StatusOK, gatetest.Revoking, ask, g)
	}
	g = g.Restart(gatetest.RotatingApps(s.Apps(t)))
	g.Advance(time.Second)
	for _, tokens := range ended {
		g.Use(tokens.Access).Want(gatetest.TokenRevoked)
		g.Renew(tokens, nil).Want(gatetest.TokenRevoked)
	}
	for _, token := range []string{stolen, ofCarol} {
		g.Exchange(token, nil).Want(gatetest.BadRequest)
		g.Send("POST /auth/rotate", gatetest.Bearer(token)).Want(gatetest.TokenRevoked)
	}
	g.Use(spared.Access).Want(gatetest.Passed)
	g.Use(g.Vouch(gatetest.Fields{"user_id": "bob"}).Issued().Access).Want(gatetest.Passed)
}

func TestExchangeRefusals(t *testing.T) {
	settings := gatetest.FileStorage(t).Apps(t)
	partner := gatetest.Trusting(gatetest.UsualKey(t))
	partner.Name, partner.Issuers = "partner", []string{"partner"}
	settings.JWT = append(settings.JWT, partner)
	g := gatetest.Start(t, settings)
	for name, subject := range map[string]string{
		"forged":              gatetest.Tampered(g.Token(nil)),
		"another audience":    g.Token(testkit.Claims{"aud": "other"}),
		"expired":             g.Token(testkit.Claims{"exp": gatetest.Epoch.Add(-time.Hour).Unix()}),
		"within the leeway":   g.Token(testkit.Claims{"exp": gatetest.Epoch.Unix()}),
		"no user":             g.Token(testkit.Claims{"sub": nil}),
		"an unlisted issuer":  g.Token(testkit.Claims{"iss": "partner"}),
		"an API key":          gatetest.PipelineKey,
		"an own access token": g.Vouch(gatetest.Fields{"user_id": "bob"}).Issued().Access,
		"none":                "",
	} {
		g.Exchange(subject, nil).Check(name, gatetest.BadRequest)
	}
	for _, row := range []struct {
		field string
		value any
		want  string
	}{
		{"client_id", nil, gatetest.InvalidClient},
		{"client_id", "shop", "400 unauthorized_client"},
		{"client_secret", "wrong", gatetest.InvalidClient},
		{"subject_token_type", nil, gatetest.BadRequest},
		{"subject_token_type", "urn:ietf:params:oauth:token-type:saml2", gatetest.BadRequest},
		{"requested_token_type", "urn:ietf:params:oauth:token-type:id_token", gatetest.BadRequest},
		{"actor_token", "x", gatetest.BadRequest},
		{"audience", []string{"web", "shop"}, "400 invalid_target"},
		{"resource", "https://other.test/", "400 invalid_target"},
		{"scope", "admin", gatetest.InvalidScope},
	} {
		g.Exchange(g.Token(nil), gatetest.Fields{row.field: row.value}).Check(row.field, row.want)
	}

	settings.Apps[0].Exchange = []string{"default", "partner"}
	g = g.ReloadWith(settings)
	g.Use(g.Exchange(g.Token(testkit.Claims{"iss": "partner"}), nil).Issued().Access).WantForwarded("X-Authgate-User: partner:alice")
}

func TestMetadataComesFromTheIssuerURL(t *testing.T) {
	const wellKnown = "GET /.well-known/oauth-authorization-server"
	settings := gatetest.FileStorage(t).Apps(t)
	g := gatetest.Start(t, settings)
	g.Send(wellKnown).Want(gatetest.Missing)

	for issuer, path := range map[string]string{"https://api.test": "", "https://api.test/": "", "https://api.test/tenant": "/tenant"} {
		settings.Tokens = &config.Tokens{Issuer: issuer, Path: "/oauth"}
		g = g.Restart(settings)
		var got map[string]any
		if err := json.Unmarshal(g.Send(wellKnown+path, "X-Forwarded-Host: other.test").Want(gatetest.Answered).Body.Bytes(), &got); err != nil {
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
		g.Send("GET /oauth/jwks.json").Want(gatetest.Answered)
		g.Send("GET /auth/jwks.json").Want(gatetest.Missing)
	}
}
