package endpoints_test

import (
	"strings"
	"testing"

	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestASyntaxErrorInABodyIsNamed(t *testing.T) {
	g := gatetest.Start(t, gatetest.FileStorage(t).Apps(t))
	o := g.Do(gatetest.BodyRequest("POST /auth/upgrade", `{"public_token": "hunter2",}`, gatetest.AsJSON)).Want(gatetest.BadRequest)
	if body := o.Body.String(); !strings.Contains(body, "line 1, column 27: there is a trailing comma") || strings.Contains(body, "hunter2") {
		t.Errorf("got %s", body)
	}
}
