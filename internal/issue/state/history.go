package state

import (
	"os"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/store/filestore"
)

// History is what a process remembers of its stores, since a config that leaves
// one behind may be a mistake.
type History struct {
	mu sync.Mutex
	// opened is in the order of first use.
	opened []Location
	// last is the store that was opened most recently, and tokens its gateway's.
	last   Location
	tokens config.Tokens
}

// Load is one config's part in a history. A nil Load knows of no other config.
type Load struct {
	history   *History
	reloading bool
	named     []Location
}

// Load begins a config. With reloading, another runs, which stays if this one fails.
func (h *History) Load(reloading bool) *Load { return &Load{history: h, reloading: reloading} }

// Reloading reports whether a running config stays if this one fails.
func (l *Load) Reloading() bool { return l != nil && l.reloading }

// Name notes a store of the config. All are named before any is opened.
func (l *Load) Name(at Location) {
	if l != nil {
		l.history.mu.Lock()
		defer l.history.mu.Unlock()
		l.named = append(l.named, at)
	}
}

// Opened notes that a store is in use, and returns the files that were left for
// it. Going back to an earlier store leaves none.
func (l *Load) Opened(at Location, tokens config.Tokens, log *zap.Logger) (left Former) {
	if l == nil {
		return nil
	}
	h := l.history
	h.mu.Lock()
	defer h.mu.Unlock()
	if !slices.Contains(h.opened, at) {
		h.opened = append(h.opened, at)
	}
	for _, earlier := range h.opened[:slices.Index(h.opened, at)] {
		if earlier.File != "" && !slices.Contains(l.named, earlier) {
			left = append(left, earlier.File)
		}
	}
	if slices.Contains(left, h.last.File) {
		log.Warn("the config names another store than before, so the sessions in the old file are suspended and its revocations do not apply; "+
			"go back to it, import its export, or remove it to end them", zap.String("path", h.last.File))
	}
	h.last, h.tokens = at, tokens
	return left
}

// Dropped returns the file that the process used last, if this config has no store
// at all, as after the removal of its only app. It warns of a store that it leaves.
func (l *Load) Dropped(dataDir string, log *zap.Logger) (file string, tokens config.Tokens) {
	if l == nil {
		return "", tokens
	}
	h := l.history
	h.mu.Lock()
	defer h.mu.Unlock()
	const meaning = "so its revocations do not apply and its sessions cannot be renewed"
	switch usual, _ := Locate(config.Store{}, names.DefaultIssuer, dataDir); {
	case len(l.named) > 0:
	case exists(h.last.File):
		return h.last.File, h.tokens
	case h.last.redisURL != "":
		log.Warn("the config no longer names Redis, " + meaning + "; put the `store` line back if that is a mistake")
	case exists(usual.File):
		log.Warn("the config does not use the store in the data folder, "+meaning+"; add `store file` to use it, or remove the file and its keys", zap.String("path", usual.File))
	}
	return "", tokens
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// fileLocks keeps a stream of peeks from holding off the opening of their file.
var fileLocks sync.RWMutex

// Former lists the files of stores that reloads have left.
type Former []string

// Get looks for a record in the latest file first.
func (f Former) Get(key string, now time.Time) (path string, value []byte) {
	fileLocks.RLock()
	defer fileLocks.RUnlock()
	for _, path := range slices.Backward(f) {
		// A file that cannot be read has probably been removed on purpose.
		if value, _ := filestore.Peek(path, key, now); value != nil {
			return path, value
		}
	}
	return "", nil
}
