package authz_test

import (
	"testing"

	"github.com/authgate/authgate/config"
)

func TestA503InPlaceOfAReplyIsCountedAsSuch(t *testing.T) {
	s := fileStorage(t)
	settings := s.connecting(t)
	settings.Routes = append(settings.Routes, route("/api/login", `"login": {"app": "web", `+byHeader+`}, "rate_limit": "1/h", "report_only": true`))
	settings.CORS = &config.CORS{Origins: []string{"*"}}
	g := start(t, settings)
	session := g.connect("session", nil).connectReply().Session
	restore := s.refuseWrites(t)
	// The second is over the limit, which is only reported.
	wantCounted(t, requests("POST /api/login", "", "", "unavailable"), 2, func() {
		g.login(200, "{}", "X-User: 7").wantWithheld()
		g.login(200, "{}", "X-User: 7").wantWithheld()
	})
	wantCounted(t, "store_errors_total operation=swap", 1, func() {
		wantCounted(t, requests("POST /sources", "token", "web", "unavailable"), 1, func() { g.addSource(session).wantWithheld() })
	})
	restore()
	wantCounted(t, "store_duration_seconds operation=swap", 1, func() {
		wantCounted(t, requests("POST /sources", "token", "web", "allowed"), 1, func() { g.addSource(session).want(passed) })
	})
}
