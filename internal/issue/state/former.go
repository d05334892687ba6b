package state

import (
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/store/filestore"
)

// fileLocks keeps a stream of peeks from holding off the opening of their file.
var fileLocks sync.RWMutex

// Follow notes the files that reloads have left for this store, which may be a
// mistake. running are the stores of the process.
func (s *State) Follow(running []*State, log *zap.Logger) {
	for _, old := range running {
		if old == s || old.issuer != s.issuer {
			continue
		}
		left := slices.Clone(old.formerFiles())
		if back := slices.Index(left, s.Location.File); back >= 0 {
			left = left[:back]
		} else if old.File != nil {
			left = append(left, old.Location.File)
			log.Warn("the config names another store than before, so the sessions in the old file are suspended and its revocations do not apply; "+
				"go back to it, import its export, or end the sessions with `caddy authgate revoke --app <name>`", zap.String("path", old.Location.File))
		}
		s.former.CompareAndSwap(nil, &left)
	}
}

func (s *State) formerFiles() []string {
	if paths := s.former.Load(); paths != nil {
		return *paths
	}
	return nil
}

// Former looks for a record in the files that reloads have left, the latest first.
func (s *State) Former(key string, now time.Time) (path string, value []byte) {
	fileLocks.RLock()
	defer fileLocks.RUnlock()
	for _, path := range slices.Backward(s.formerFiles()) {
		// A file that cannot be read has probably been removed on purpose.
		if value, _ := filestore.Peek(path, key, now); value != nil {
			return path, value
		}
	}
	return "", nil
}
