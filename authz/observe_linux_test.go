package authz_test

import (
	"testing"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestA503InPlaceOfAReplyIsCountedAsSuch(t *testing.T) {
	s := gatetest.FileStorage(t)
	settings := s.Connecting(t)
	settings.Routes = append(settings.Routes, gatetest.Route("/api/login", `"login": {"app": "web", `+gatetest.ByHeader+`}, "rate_limit": "1/h", "report_only": true`))
	settings.CORS = &config.CORS{Origins: []string{"*"}}
	g := gatetest.Start(t, settings)
	session := g.Connect("session", nil).ConnectReply().Session
	restore := s.RefuseWrites(t)
	// The second is over the limit, which is only reported.
	gatetest.WantCounted(t, gatetest.RequestSeries("POST /api/login", "", "", "unavailable"), 2, func() {
		g.Login(200, "{}", "X-User: 7").WantWithheld()
		g.Login(200, "{}", "X-User: 7").WantWithheld()
	})
	gatetest.WantCounted(t, "store_errors_total operation=swap", 1, func() {
		gatetest.WantCounted(t, gatetest.RequestSeries("POST /sources", "token", "web", "unavailable"), 1, func() { g.AddSource(session).WantWithheld() })
	})
	restore()
	gatetest.WantCounted(t, "store_duration_seconds operation=swap", 1, func() {
		gatetest.WantCounted(t, gatetest.RequestSeries("POST /sources", "token", "web", "allowed"), 1, func() { g.AddSource(session).Want(gatetest.Passed) })
	})
}
