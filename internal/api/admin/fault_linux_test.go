package admin_test

import (
	"net/http"
	"testing"

	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestRevocationThatCannotBeStoredIsAFailure(t *testing.T) {
	s := gatetest.FileStorage(t)
	g := gatetest.Start(t, s.Apps(t))
	export := g.Export()
	s.RefuseWrites(t)
	gatetest.AskAdmin(t, http.StatusServiceUnavailable, gatetest.Revoking, gatetest.Fields{"app": "web"}, g)
	gatetest.AskAdmin(t, http.StatusServiceUnavailable, gatetest.Erasing, gatetest.Fields{"user": "bob", "source": "web"}, g)
	other := g.Beside(gatetest.FileStorage(t).Apps(t))
	other.Upgrade(nil).Issued()
	if w := g.TryImport("", other.Export()); w.Code != http.StatusServiceUnavailable || g.Export() != export {
		t.Errorf("the import gave %d %s", w.Code, w.Body)
	}
}
