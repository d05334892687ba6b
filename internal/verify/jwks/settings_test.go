package jwks

import (
	"net/url"
	"strings"
	"testing"
)

func TestCheck(t *testing.T) {
	const good = "https://login.example.com/"
	for settings, hint := range map[Settings]string{
		{URL: good + "keys?appid=1", Issuer: "*"}: "",
		{Issuer: good}:                                     "",
		{URL: "http://localhost:8080/keys"}:                "",
		{URL: "http://127.0.0.2/keys"}:                     "",
		{Issuer: "http://[::1]:8080"}:                      "",
		{URL: "http://keycloak/keys", AllowHTTP: true}:     "",
		{URL: "http://me:hidden@keycloak/keys?k=hidden"}:   "allow_http",
		{URL: "http://localhost.example.com/"}:             "allow_http",
		{URL: "http://127.0.0.1@example.com/"}:             "allow_http",
		{Issuer: "http://keycloak"}:                        "allow_http",
		{URL: "login.example.com/keys"}:                    "jwks_url: this is not a whole URL",
		{URL: "ftp://example.com/keys", AllowHTTP: true}:   "jwks_url",
		{URL: "https:///keys"}:                             "jwks_url",
		{URL: "https://me:hidden@example.com:x/?k=hidden"}: "jwks_url",
		{}:                              "add jwks_url",
		{Issuer: "*"}:                   "add jwks_url",
		{Issuer: "accounts.google.com"}: "add jwks_url",
		{Issuer: good + "?k=hidden"}:    "without a query",
		{Issuer: good, CAPEM: "hidden"}: "ca_file: there is no certificate",
		{Issuer: good, CAPEM: "\xe9"}:   "ca_file: line 1",
		{Issuer: good, Refresh: -1}:     "refresh",
		{Issuer: good, MaxStale: -1}:    "max_stale",
	} {
		err := settings.Check()
		if (err == nil) != (hint == "") || err != nil && (!strings.Contains(err.Error(), hint) || strings.Contains(err.Error(), "hidden")) {
			t.Errorf("%+v: got %v, want %q", settings, err, hint)
		}
	}
}

func TestAReplyOnLoopbackCannotLeadToPlainHTTPElsewhere(t *testing.T) {
	from := &url.URL{Scheme: "http", Host: "127.0.0.1"}
	for _, next := range []string{"http://example.com/keys", "//example.com/keys"} {
		for _, allowed := range []bool{false, true} {
			if _, err := (Settings{AllowHTTP: allowed}).rules().ParseURL(next, from); (err == nil) != allowed {
				t.Errorf("%s with allow_http %v: %v", next, allowed, err)
			}
		}
	}
}
