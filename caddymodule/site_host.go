package caddymodule

import (
	"errors"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"

	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/authgate/authgate/internal/policy/ratelimit"
	"github.com/authgate/authgate/internal/policy/site"
	"github.com/authgate/authgate/internal/wire/credentials"
)

// host is one of Caddy's servers, as package site needs it.
type host struct {
	http   *caddyhttp.App
	server *caddyhttp.Server
}

func replacerOf(r *http.Request) *caddy.Replacer {
	return r.Context().Value(caddy.ReplacerCtxKey).(*caddy.Replacer)
}

func (h host) Addresses(name string) (urls []string) {
	for _, listen := range h.server.Listen {
		urls = append(urls, siteAt(h.http, h.server, listen, name).Address())
	}
	slices.Sort(urls)
	return slices.Compact(urls)
}

func (h host) Begin(r *http.Request) *http.Request {
	r = r.Clone(r.Context())
	r.Body = http.NoBody
	return caddyhttp.PrepareRequest(r, caddy.NewReplacer(), httptest.NewRecorder(), h.server)
}

func (host) Resume(replay, real *http.Request, user site.User) {
	vars := func(r *http.Request) map[string]any { return r.Context().Value(caddyhttp.VarsCtxKey).(map[string]any) }
	maps.Copy(vars(replay), vars(real))
	setUser(replay, user, false)
	replacerOf(replay).Map(replacerOf(real).Get)
}

func (host) Fail(r *http.Request, status int) *http.Request {
	return new(caddyhttp.HTTPErrorConfig).WithError(r, caddyhttp.HandlerError{StatusCode: status})
}

func (h host) Failure(r *http.Request) int {
	if err, failed := r.Context().Value(caddyhttp.ErrorCtxKey).(error); failed {
		return h.StatusOf(err)
	}
	return 0
}

func (host) StatusOf(err error) int {
	if known, ok := errors.AsType[caddyhttp.HandlerError](err); ok && known.StatusCode != 0 {
		return known.StatusCode
	}
	return http.StatusInternalServerError
}

func (host) Expand(r *http.Request, text string) string { return replacerOf(r).ReplaceAll(text, "") }

func (host) Sent(r *http.Request) (method string, u *url.URL) {
	if sent, ok := r.Context().Value(caddyhttp.OriginalRequestCtxKey).(http.Request); ok {
		return sent.Method, sent.URL
	}
	return r.Method, r.URL
}

func (h host) ReplaceSentQuery(r *http.Request, query string) {
	_, sent := h.Sent(r)
	uri := r.RequestURI
	if sent.RawQuery = query; *sent != *r.URL {
		uri = sent.RequestURI()
	}
	// This placeholder has a copy of its own, which cannot be changed.
	replacerOf(r).Set("http.request.orig_uri", uri)
}

func (host) Removed(r *http.Request) *credentials.Removed {
	if p, ok := caddyhttp.GetVar(r.Context(), passageVar).(*passage); ok {
		return &p.removed
	}
	return nil
}

func (host) Trail(r *http.Request) *ratelimit.Trail {
	if p, ok := caddyhttp.GetVar(r.Context(), passageVar).(*passage); ok {
		return &p.trail
	}
	return nil
}

var _ site.Host = host{}
