package test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
	"github.com/authgate/authgate/test/harness"
)

func TestIdentityHeadersAreChosen(t *testing.T) {
	t.Parallel()
	const all = "Method Source User Roles Scopes Client-User"
	choices := []struct{ option, sent string }{
		{"", all},
		{"identity_headers none", ""},
		{"identity_headers method", "Method"},
		{"identity_headers source", "Source"},
		{"identity_headers user", "User"},
		{"identity_headers roles", "Roles"},
		{"identity_headers scopes", "Scopes"},
		{"identity_headers client_user", "Client-User"},
		{"identity_headers scopes user", "User Scopes"},
		{"identity_headers client_user scopes roles user source method", all},
	}
	key, hash := harness.NewAPIKey(t)
	site := func(name, option string) string {
		return harness.Site(name, harness.Guarded(harness.JWTBlock(t, "")+harness.WebApp("scopes write")+"api_key pipeline "+hash+
			"\nroute /public public\nclaim_header X-Plan plan\n"+option)+" {\nheader_up X-Placeholder {http.auth.user.source}\n}")
	}
	var sites string
	for i, choice := range choices {
		sites += site(fmt.Sprintf("%d.test", i), choice.option)
	}
	s := harness.StartServer(t, sites+site("", ""))
	session := s.Granted(t, harness.Post("/auth/upgrade", harness.Fields{"public_token": harness.WebToken, "client_user_id": "visitor"}))
	callers := []struct {
		path, credential string
		whole            harness.Identity
		plan             []string
	}{
		{
			"/", harness.Token(t, testkit.Claims{"roles": []string{"admin"}, "scope": "read", "plan": "gold"}),
			harness.Identity{"Method": "jwt", "Source": "default", "User": "alice", "Roles": "admin", "Scopes": "read"}, []string{"gold"},
		},
		{"/", key, harness.KeyHolder("pipeline"), nil},
		{"/events", session.Access, harness.Identity{"Method": "token", "Source": "web", "Scopes": "write", "Client-User": "visitor"}, nil},
		{"/public", key, nil, nil},
	}
	forged := "X-Plan: forged\n"
	for name := range strings.FieldsSeq(all) {
		forged += "X-Authgate-" + name + ": forged\nx-authgate-" + strings.ToLower(name) + ": forged\n"
	}
	check := func(t *testing.T, c harness.Client, sent string) {
		for _, caller := range slices.Repeat(callers, 2) { // the second time from the cache
			want := maps.Clone(caller.whole)
			maps.DeleteFunc(want, func(name, _ string) bool { return !slices.Contains(strings.Fields(sent), name) })
			got := c.Raw(t, "POST "+caller.path+"\nAuthorization: Bearer "+caller.credential+"\nTransfer-Encoding: chunked\nTrailer: X-Checksum\n"+forged, "0\n"+forged+"\n")
			got.PassedAs(t, want)
			harness.WantHeader(t, got.Seen.Header, "X-Plan", caller.plan...)
			if seen := fmt.Sprint(got.Seen.Header, got.Seen.Trailer); strings.Contains(seen, "forged") || got.Seen.Header.Get("X-Placeholder") != caller.whole["Source"] {
				t.Errorf("the upstream got %s", seen)
			}
		}
	}
	for i, choice := range choices {
		t.Run(choice.option, func(t *testing.T) { check(t, s.At(fmt.Sprintf("%d.test", i)), choice.sent) })
	}

	// A reload applies another choice to callers that are in the cache.
	for _, choice := range choices[:3] {
		harness.Must(t, s.TryLoad(t, site("", choice.option)))
		check(t, s.Client, choice.sent)
	}
}

func TestNoIdentityHeadersBesideARewriteAndAnErrorRoute(t *testing.T) {
	t.Parallel()
	key, hash := harness.NewAPIKey(t)
	harness.OverEachProtocol(t, func(t *testing.T, p harness.Protocol) {
		s := p.StartServer(t, harness.Site("", "rewrite /old /new\nhandle_errors {\nreverse_proxy {$UPSTREAM}\n}\n"+
			harness.Guarded("identity_headers none\nhandle_errors\napi_key pipeline "+hash)))
		// The error route forwards the refused one.
		for _, credential := range []string{key, key, key + "0"} {
			got := s.Raw(t, "GET /old\nAuthorization: Bearer "+credential+"\nX-Authgate-User: forged\n", "")
			got.PassedAs(t, nil)
		}
	})
}
