package endpoints

import (
	"encoding/json"
	"net/http"
	"net/url"

	"github.com/authgate/authgate/internal/base/keys"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/signing"
)

const (
	metadataPath = "/.well-known/oauth-authorization-server"
	// noSignInPath is not /authorize, which may be the upstream's.
	noSignInPath = "/no-sign-in"
)

// Publish adds a document for anyone.
func (s Paths) Publish(path string, document json.RawMessage) {
	s.add(http.MethodGet, path, func(_ *Server, w http.ResponseWriter, _ *http.Request) *refusal.Refusal {
		return answer(w, document, nil)
	})
	s[path].AnyOrigin = true
}

var errNoSignIn = invalid("This issuer has no sign-in page; use client_credentials at its token endpoint.").As(http.StatusBadRequest, "unsupported_response_type")

// noSignIn is the authorization endpoint, which takes no response type. RFC 8414
// needs none then, but the MCP SDK rejects metadata without it.
func (*Server) noSignIn(http.ResponseWriter, *http.Request) *refusal.Refusal { return errNoSignIn }

func issuerURL(issuer string) *url.URL {
	if u, err := url.Parse(issuer); err == nil && u.Host != "" && (u.Scheme == "https" || u.Scheme == "http") {
		return u
	}
	return nil
}

func (s *Server) jwks(w http.ResponseWriter, _ *http.Request) *refusal.Refusal {
	return publish(w, s.parts.Keys.Tokens)
}

func (s *Server) identityJWKS(w http.ResponseWriter, _ *http.Request) *refusal.Refusal {
	return publish(w, s.parts.Keys.Identity)
}

func publish(w http.ResponseWriter, ring *signing.Ring) *refusal.Refusal {
	document, err := keys.JWKS(ring.Keys)
	if err != nil {
		return refusal.Unavailable.Because("the keys cannot be written as a JWKS: %v; check the signing key", err)
	}
	return answer(w, json.RawMessage(document), nil)
}

// metadata is RFC 8414. No URL in it comes from the request.
func (s *Server) metadata(w http.ResponseWriter, _ *http.Request) *refusal.Refusal {
	issuer := issuerURL(s.settings.Issuer)
	base := issuer.Scheme + "://" + issuer.Host + (&url.URL{Path: s.parts.Prefix}).EscapedPath() + s.settings.Path
	return answer(w, struct {
		Issuer            string   `json:"issuer"`
		Authorization     string   `json:"authorization_endpoint"`
		Token             string   `json:"token_endpoint"`
		Revocation        string   `json:"revocation_endpoint"`
		JWKS              string   `json:"jwks_uri"`
		ResponseTypes     []string `json:"response_types_supported"`
		GrantTypes        []string `json:"grant_types_supported"`
		TokenMethods      []string `json:"token_endpoint_auth_methods_supported"`
		RevocationMethods []string `json:"revocation_endpoint_auth_methods_supported"`
	}{
		s.settings.Issuer, base + noSignInPath, base + "/token", base + "/revoke", base + "/jwks.json",
		[]string{}, []string{grantClient, grantRefresh, grantExchange},
		[]string{"client_secret_basic", "client_secret_post", "none"}, []string{"none"},
	}, nil)
}
