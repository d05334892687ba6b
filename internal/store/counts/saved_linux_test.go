package counts_test

import (
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestCountsThatCannotBeSavedAreSavedLater(t *testing.T) {
	f := openFile(t)
	restore := f.RefuseWrites(t)
	step{0, "a", 1, 0, true, used(1)}.run(t, f, "")
	f.Clock.Advance(time.Second)
	gatetest.Eventually(t, "the fault is logged", func() bool { return f.logs.FilterMessageSnippet("cannot be stored").Len() == 1 })
	restore()
	f.restart()
	step{0, "a", 1, 0, true, used(2)}.run(t, f, "")
}
