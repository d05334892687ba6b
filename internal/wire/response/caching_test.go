package response_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestAResponseToACredentialInTheQueryIsPrivate(t *testing.T) {
	g := gatetest.Start(t, gatetest.Everywhere(t, gatetest.Route("/trial", `"report_only": true, "allow": ["reports"]`),
		gatetest.Route("/live", `"close_on_expiry": true`)))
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
		g.Upstream = gatetest.Replying(http.StatusOK, "", headers...)
		for _, path := range []string{"/", "/trial", "/live"} {
			for _, credential := range []string{gatetest.PipelineKey, g.Token(nil)} {
				g.Send("GET "+path+"?access_token="+credential).Want(gatetest.Passed).
					WantHeaders("Cache-Control: "+want, "Cdn-Cache-Control", "Surrogate-Control", "X-Accel-Expires")
			}
		}
	}
	g.Upstream = nil
	g.Send("GET /?access_token=" + gatetest.PipelineKey).Want(gatetest.Passed).WantHeaders("Cache-Control: private")
	g.Upstream = gatetest.Replying(http.StatusOK, "", "Cache-Control: public")
	g.Get(gatetest.PipelineKey).Want(gatetest.Passed).WantHeaders("Cache-Control: public")
}
