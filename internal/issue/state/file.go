package state

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/issue/signing"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/store/filestore"
)

// openFile does not replace a store that was lost. A key is generated only
// beside a store that exists, so it proves that there was one.
func openFile(path string, log *zap.Logger, now func() time.Time, changed store.Changed) (*filestore.Store, error) {
	info, err := os.Stat(path)
	isNew := errors.Is(err, fs.ErrNotExist) || err == nil && info.Mode().IsRegular() && info.Size() == 0
	if keys := signing.Beside(path); isNew && len(keys) > 0 {
		return nil, fmt.Errorf("the store %s is missing or empty, and its signing key is still there, so its sessions and revocations have been lost: "+
			"restore a backup to that path, or to begin afresh, with revoked JWTs working again, move %s away, and correct any signing_key_file that names it", path, strings.Join(keys, " and "))
	}
	fileLocks.Lock()
	defer fileLocks.Unlock()
	opened, err := filestore.Open(path, now, changed)
	if err == nil && isNew {
		log.Info("created a new store, without sessions or revocations; if there should be some, check the path", zap.String("path", path))
	}
	return opened, err
}
