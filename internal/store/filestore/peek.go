package filestore

import (
	"bytes"
	"errors"
	"time"

	bolt "go.etcd.io/bbolt"
)

// Peek reads one record of a store that nobody has open, and writes nothing.
func Peek(path, key string, now time.Time) (value []byte, err error) {
	db, err := openBolt(path, bolt.Options{ReadOnly: true})
	if err != nil {
		return nil, err
	}
	err = catchDamage(func() error {
		return db.View(func(tx *bolt.Tx) error {
			p := pagesOf(tx)
			record, err := p.findIn(recordsBucket, []byte(key))
			if err == nil {
				record, err = stored(record).valueAt(key, now, p.unindexed)
			}
			value = bytes.Clone(record)
			return err
		})
	})
	return value, errors.Join(err, db.Close())
}
