package authz_test

import (
	"net/http"
	"strings"
	"testing"
)

func TestAResponseToACredentialInTheQueryIsPrivate(t *testing.T) {
	g := start(t, everywhere(t, route("/trial", `"report_only": true, "allow": ["reports"]`), route("/live", `"close_on_expiry": true`)))
	for upstream, want := range map[string]string{
		"":                                  "private",
		"no-store":                          "private, no-store",
		"public, max-age=600":               "private, max-age=600",
		"max-age=5,S-MaxAge=600 , PUBLIC":   "private, max-age=5",
		"public|no-store":                   "private, no-store",
		`private="Set-Cookie, X-A"`:         "private",
		`no-cache="X-A, public", immutable`: `private, no-cache="X-A, public", immutable`,
		`odd=", public, no-store`:           `private, odd=", no-store`,
	} {
		headers := []string{"Cdn-Cache-Control: max-age=600", "Surrogate-Control: max-age=600", "X-Accel-Expires: 600"}
		for line := range strings.SplitSeq(upstream, "|") {
			headers = append(headers, "Cache-Control: "+line)
		}
		g.upstream = replying(http.StatusOK, "", headers...)
		for _, path := range []string{"/", "/trial", "/live"} {
			for _, credential := range []string{pipelineKey, g.token(nil)} {
				g.send("GET "+path+"?access_token="+credential).want(passed).
					wantHeaders("Cache-Control: "+want, "Cdn-Cache-Control", "Surrogate-Control", "X-Accel-Expires")
			}
		}
	}
	g.upstream = nil
	g.send("GET /?access_token=" + pipelineKey).want(passed).wantHeaders("Cache-Control: private")
	g.upstream = replying(http.StatusOK, "", "Cache-Control: public")
	g.get(pipelineKey).want(passed).wantHeaders("Cache-Control: public")
}
