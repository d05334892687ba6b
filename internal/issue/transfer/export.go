package transfer

import (
	"context"
	"io"
	"slices"

	"github.com/authgate/authgate/internal/issue/revocation"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/store/counts"
)

// Export writes every record of a store but the counts of rate limits. The revocations
// come first, so that an import never holds a session without the revocation that ended it.
func Export(ctx context.Context, s store.Store, issuer string, to io.Writer) (records int, err error) {
	var revocations []store.Entry
	for _, key := range revocation.Keys() {
		bounded, cancel := store.Bounded(ctx)
		value, err := s.Get(bounded, key)
		if cancel(); store.IsDamaged(err) || revocation.IsDamaged(value) {
			return 0, revocation.Damage(key) // without it, an import would let revoked tokens in
		} else if err != nil {
			return 0, err
		}
		if value != nil {
			revocations = append(revocations, store.Entry{Key: key, Record: store.Record{Value: value}})
		}
	}
	var (
		w       *Writer
		damaged []string
	)
	err = store.Each(ctx, s, store.Range{Expiries: true}, func(page store.Page) error {
		entries := slices.DeleteFunc(page.Entries, func(e store.Entry) bool { return revocation.Owns(e.Key) || counts.Owns(e.Key) })
		if w == nil { // only now, so that a store which cannot be scanned gets a proper error
			w, entries = NewWriter(to, issuer), append(revocations, entries...)
		}
		damaged = append(damaged, page.Damage...)
		for _, e := range entries {
			if isDamaged(e) {
				damaged = append(damaged, store.Damaged{Key: e.Key}.Error())
				continue
			}
			if err := w.Add(e); err != nil {
				return err
			}
		}
		return w.out.Flush() // a Redis with many other keys must not look silent
	})
	if err != nil {
		return 0, err
	}
	return w.records, w.Finish(damaged)
}
