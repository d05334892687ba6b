package filestore

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const (
	formatVersion = 1
	lockTimeout   = time.Second
)

var (
	metaBucket    = []byte("authgate")
	versionKey    = []byte("format")
	recordsBucket = []byte("records")
	expiryBucket  = []byte("expiry")

	errDamaged = errors.New("the file is damaged or is not an authgate store; restore a backup or choose another path")
	errInUse   = errors.New("another process has the file open; stop it, choose another path, or share state through Redis")
)

func openFile(path string) (db *bolt.DB, file *os.File, err error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, nil, err
	}
	if info, err := os.Stat(path); err == nil {
		if err := inspect(path, info); err != nil {
			return nil, nil, err
		}
	}
	// The free list stays on disk. Without it, bbolt reads every page at each
	// start, in a goroutine whose panic on a damaged page cannot be caught.
	db, err = openBolt(path, bolt.Options{
		FreelistType: bolt.FreelistMapType,
		OpenFile: func(name string, flag int, mode fs.FileMode) (_ *os.File, err error) {
			file, err = os.OpenFile(name, flag, mode)
			return file, err
		},
	})
	return db, file, err
}

// inspect checks an existing file without the risk of writing to it.
func inspect(path string, info fs.FileInfo) error {
	if !info.Mode().IsRegular() {
		return errors.New("the path is not a regular file; name a file")
	}
	if info.Size() == 0 {
		return nil
	}
	db, err := openBolt(path, bolt.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	err = catchDamage(func() error {
		return db.View(func(tx *bolt.Tx) error {
			// The file may have grown while its last owner held the lock.
			locked, err := os.Stat(path)
			if err != nil {
				return err
			}
			if tx.Size() > locked.Size() {
				return errDamaged
			}
			// bbolt would write wherever a damaged free list points.
			p := pagesOf(tx)
			newest, _ := p.newest()
			if _, err := p.free(newest.freeList); err != nil {
				return errDamaged
			}
			return checkFormat(tx)
		})
	})
	if errors.Is(err, errBadPage) {
		err = errDamaged // no server runs that could export it
	}
	return errors.Join(err, db.Close())
}

func openBolt(path string, options bolt.Options) (db *bolt.DB, err error) {
	options.Timeout, options.NoStatistics = lockTimeout, true
	err = catchDamage(func() error {
		db, err = bolt.Open(path, 0o600, &options)
		return err
	})
	var system syscall.Errno
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, errInUse
	case errors.Is(err, errBadPage):
		return nil, errDamaged
	case err == nil, errors.As(err, &system):
		return db, err
	}
	return nil, fmt.Errorf("%w (%w)", errDamaged, err)
}

// checkFormat also passes a file without buckets: a first start was cut short.
func checkFormat(tx *bolt.Tx) error {
	if first, _ := tx.Cursor().First(); first == nil {
		return nil
	}
	meta := tx.Bucket(metaBucket)
	if meta == nil {
		return errDamaged
	}
	version, err := strconv.Atoi(string(meta.Get(versionKey)))
	if err == nil && version > formatVersion {
		return fmt.Errorf("the file has format %d and this authgate reads format %d; upgrade authgate", version, formatVersion)
	}
	if version != formatVersion || tx.Bucket(recordsBucket) == nil || tx.Bucket(expiryBucket) == nil {
		return errDamaged
	}
	return nil
}

func initialize(tx *bolt.Tx, _ pages) error {
	if tx.Bucket(metaBucket) != nil {
		return nil
	}
	for _, name := range [][]byte{metaBucket, recordsBucket, expiryBucket} {
		if _, err := tx.CreateBucket(name); err != nil {
			return err
		}
	}
	return tx.Bucket(metaBucket).Put(versionKey, []byte(strconv.Itoa(formatVersion)))
}
