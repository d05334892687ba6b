package state

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/store/filestore"
)

// Unheld is a view of a file store that leaves the file free for another process.
func Unheld(path string, now func() time.Time) *State { return View(unheld{path: path, now: now}, now) }

type unheld struct {
	store.ReadOnly
	path string
	now  func() time.Time
}

func (u unheld) Get(_ context.Context, key string) ([]byte, error) {
	fileLocks.RLock()
	defer fileLocks.RUnlock()
	value, err := filestore.Peek(u.path, key, u.now())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return value, err
}
