package counts

import (
	"strconv"
	"testing"
)

func TestMemoryIsBoundedAndUnsavedLevelsGoLast(t *testing.T) {
	for _, row := range []struct{ saved, unsaved, wantHeld, wantUnsaved int }{
		{10, 10, 20, 10},
		{maxHeld, 1000, maxHeld, 1000},
		{1000, 4*maxHeld + 1000, 4 * maxHeld, 4 * maxHeld},
	} {
		c, level := &Saved{held: map[string]*held{}, unsaved: map[string]bool{}}, new(held)
		for i := range row.saved + row.unsaved {
			if c.held[strconv.Itoa(i)] = level; i < row.unsaved {
				c.unsaved[strconv.Itoa(i)] = true
			}
		}
		if c.trim(); len(c.held) != row.wantHeld || len(c.unsaved) != row.wantUnsaved {
			t.Errorf("%+v: %d are held, and %d unsaved", row, len(c.held), len(c.unsaved))
		}
	}
}
