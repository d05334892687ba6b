package apikey

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/base/textfile"
)

const (
	pollInterval = 250 * time.Millisecond
	// A file up to smallFile is read at every poll. A larger one is read when
	// its size, time or identity changes, and otherwise every rereadInterval.
	smallFile      = 256 << 10
	rereadInterval = 10 * time.Second
)

// WatchFile passes the file's keys to apply after each change since the reading in
// force. A change counts once two polls have seen the same content. If the
// file is unusable or apply refuses it, that is logged once. After stop has
// returned, apply is not called again; apply itself must not call stop. broken says
// whether the keys in force are older than the file.
func WatchFile(inForce Reading, log *zap.Logger, apply func([]*Entry) error, broken *atomic.Bool) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	w := &watcher{path: inForce.path, log: log.With(zap.String("file", inForce.path)), apply: apply, broken: broken, handled: sighting{digest: inForce.digest}}
	w.logApplied(inForce.keys)
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		for {
			w.poll()
			// Not a ticker: after a slow poll, the next would follow at once.
			select {
			case <-time.After(pollInterval):
			case <-ctx.Done():
				return
			}
		}
	}()
	return func() {
		cancel()
		<-ended
	}
}

// sighting is what one poll saw.
type sighting struct {
	digest [sha256.Size]byte
	fault  string
}

type watcher struct {
	path   string
	log    *zap.Logger
	apply  func([]*Entry) error
	broken *atomic.Bool

	latest, handled sighting
	// info and readAt belong to the latest read.
	info   fs.FileInfo
	readAt time.Time
}

func (w *watcher) poll() {
	info, _ := os.Stat(w.path) // The read reports the error.
	if w.canSkip(info) {
		return
	}
	w.info, w.readAt = info, time.Now()
	raw, err := textfile.ReadBytes(w.path, maxFileSize)
	if err == nil && len(raw) == 0 {
		err = fmt.Errorf("%s has 0 bytes, as if a write was cut short: to remove every key, leave a comment in it", w.path)
	}
	seen := sighting{digest: sha256.Sum256(raw)}
	if err != nil {
		seen.fault = err.Error()
	}
	steady := seen == w.latest
	w.latest = seen
	if !steady || seen == w.handled {
		return
	}
	w.handled = seen
	if err == nil {
		err = w.load(raw)
	}
	if w.broken.Store(err != nil); err != nil {
		w.log.Error("cannot use the API keys file; keeping the previous keys", zap.Error(err))
	}
}

func (w *watcher) canSkip(info fs.FileInfo) bool {
	return w.latest == w.handled && info != nil && w.info != nil &&
		info.Size() > smallFile && time.Since(w.readAt) < rereadInterval &&
		os.SameFile(info, w.info) && info.Size() == w.info.Size() &&
		info.ModTime().Equal(w.info.ModTime()) && info.Mode() == w.info.Mode()
}

func (w *watcher) load(raw []byte) error {
	keys, err := parseFile(w.path, raw)
	if err != nil {
		return err
	}
	if err := w.apply(keys); err != nil {
		return err
	}
	w.logApplied(len(keys))
	return nil
}

func (w *watcher) logApplied(keys int) {
	w.log.Info("applied the API keys file", zap.Int("keys", keys))
}
