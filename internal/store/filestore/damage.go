package filestore

import (
	"errors"
	"fmt"
	"runtime/debug"
)

const wayOut = "save what can still be read with `caddy authgate export` and import it into a new store, or restore a backup"

var (
	errBadPage  = errors.New("a page of the store's file is damaged: " + wayOut)
	errBadMeta  = errors.New("a meta page of the store's file is damaged: " + wayOut)
	errCutShort = errors.New("the store's file was cut short while in use: " + wayOut)
	errLost     = errors.New("the store's file was emptied or overwritten while in use: stop the server, restore a backup, and start it again")
	errMoved    = errors.New("the store's file was deleted, moved or replaced while in use, so a change would be lost at the next start: " +
		"put it back, or save it with `caddy authgate backup` before you stop the server")
)

// damagedPage is the error of the page with this number.
type damagedPage uint64

func (d damagedPage) Error() string {
	return fmt.Sprintf("page %d of the store's file is damaged: %s", uint64(d), wayOut)
}

// catchDamage turns the answer to a damaged page, a panic or a memory fault,
// into errBadPage.
func catchDamage(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w (%v)", errBadPage, cause)
		}
	}()
	return use()
}
