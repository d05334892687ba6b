// Package endpoints owns the wire formats of the token endpoints. Each only
// translates: the rules are those of sessions, rotation and authn.
package endpoints

import (
	"crypto/sha256"
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/authn"
	"github.com/authgate/authgate/internal/base/refusal"
	"github.com/authgate/authgate/internal/issue/rotation"
	"github.com/authgate/authgate/internal/issue/sessions"
	"github.com/authgate/authgate/internal/issue/signing"
	"github.com/authgate/authgate/internal/policy/ratelimit"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/wire/credentials"
)

// Parts are what the endpoints work with.
type Parts struct {
	Authn    *authn.Authenticator
	Sources  credentials.Sources
	ClientOf func(*http.Request) sessions.Client
	Sessions *sessions.Manager
	Rotator  *rotation.Rotator
	Store    store.Store
	Keys     *signing.Keys
	Counters *ratelimit.Counters
	// Prefix is what the host strips from a path before the gateway sees it.
	Prefix string
	Now    func() time.Time
}

// Server answers one gateway's endpoints.
type Server struct {
	parts     Parts
	settings  *config.Tokens
	resources []config.Resource
	// publicTokens are found by digest, in a time that tells nothing.
	publicTokens map[[sha256.Size]byte]*config.App
}

// NewServer serves the endpoints of resolved settings.
func NewServer(settings *config.Gateway, parts Parts) *Server {
	s := &Server{parts, settings.Tokens, settings.Resources, map[[sha256.Size]byte]*config.App{}}
	for i, app := range settings.Apps {
		for _, token := range app.PublicTokens {
			s.publicTokens[sha256.Sum256([]byte(token))] = &settings.Apps[i]
		}
	}
	return s
}

// Endpoint is one path that the gateway answers itself.
type Endpoint struct {
	Path string
	// AnyOrigin is set for a public document, which the cors option has no say in.
	AnyOrigin bool
	method    string
	handle    func(*Server, http.ResponseWriter, *http.Request) *refusal.Refusal
}

// Paths has a gateway's endpoints by their exact paths.
type Paths map[string]*Endpoint

// Place finds the paths of resolved settings.
func Place(settings *config.Gateway) Paths {
	s, prefix := Paths{}, settings.Tokens.Path
	s.add(http.MethodPost, prefix+"/upgrade", withFields((*Server).upgrade))
	s.add(http.MethodPost, prefix+"/renew", withFields((*Server).renew))
	s.add(http.MethodPost, prefix+"/child", withFields((*Server).child))
	s.add(http.MethodPost, prefix+"/revoke", withFields((*Server).revoke))
	s.add(http.MethodPost, prefix+"/token", withFields((*Server).oauthToken))
	s.add(http.MethodPost, prefix+"/connect/token", withFields((*Server).connectToken))
	s.add(http.MethodPost, prefix+"/rotate", (*Server).rotate)
	s.add(http.MethodGet, prefix+"/verify", (*Server).verify)
	s.add(http.MethodGet, prefix+"/jwks.json", (*Server).jwks)
	if settings.IdentityToken != nil {
		s.add(http.MethodGet, prefix+"/identity-jwks.json", (*Server).identityJWKS)
	}
	if issuer := issuerURL(settings.Tokens.Issuer); issuer != nil {
		s.add(http.MethodGet, metadataPath+strings.TrimSuffix(issuer.Path, "/"), (*Server).metadata)
		s.add(http.MethodGet, prefix+noSignInPath, (*Server).noSignIn)
	}
	return s
}

func (s Paths) add(method, path string, handle func(*Server, http.ResponseWriter, *http.Request) *refusal.Refusal) {
	s[path] = &Endpoint{Path: path, method: method, handle: handle}
}

// Serve answers a request. It returns the refusal that it has written, if any.
// s may be nil for a document of [Paths.Publish].
func (s *Server) Serve(w http.ResponseWriter, r *http.Request, endpoint *Endpoint) (refused *refusal.Refusal) {
	methods := []string{endpoint.method}
	if endpoint.method == http.MethodGet {
		methods = append(methods, http.MethodHead)
	}
	if endpoint.AnyOrigin {
		w.Header().Set("Access-Control-Allow-Origin", "*")
	}
	switch {
	case endpoint.AnyOrigin && r.Method == http.MethodOptions:
		w.Header().Set("Access-Control-Allow-Headers", "*, Authorization")
		w.WriteHeader(http.StatusNoContent)
	case !slices.Contains(methods, r.Method):
		w.Header().Set("Allow", strings.Join(methods, ", "))
		refused = invalid("This endpoint takes "+endpoint.method+".").As(http.StatusMethodNotAllowed, refusal.InvalidRequest.Code)
	case r.Method == http.MethodPost && sessions.IsEarly(r):
		// These bind and count by address, and a replayed renewal looks like theft.
		refused = refusal.TooEarly
	default:
		refused = endpoint.handle(s, w, r)
	}
	if refused != nil {
		refusal.SkipBody(w, r)
		refused.Write(w)
	}
	return refused
}

func withFields(handle func(*Server, http.ResponseWriter, *http.Request, *fields) *refusal.Refusal) func(*Server, http.ResponseWriter, *http.Request) *refusal.Refusal {
	return func(s *Server, w http.ResponseWriter, r *http.Request) *refusal.Refusal {
		f, refused := readFields(r)
		if refused != nil {
			return refused
		}
		return handle(s, w, r, f)
	}
}

// answer sends body, unless the work that made it was refused.
func answer[T any](w http.ResponseWriter, body T, refused *refusal.Refusal) *refusal.Refusal {
	if refused == nil {
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("Pragma", "no-cache") // RFC 6749 asks for both
		_ = json.NewEncoder(w).Encode(body)  // fails only when the client has left
	}
	return refused
}
