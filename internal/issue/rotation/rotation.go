// Package rotation owns the promise that a token has one successor, ever.
package rotation

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/authgate/authgate/internal/base/observe"
	"github.com/authgate/authgate/internal/issue/signing"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/verify/jwt"
	"github.com/authgate/authgate/internal/wire/credentials"
)

const (
	// repeatFor is how long the same successor is handed out again.
	repeatFor = 10 * time.Second
	// A token rotates at most lateLimit after its exp, whatever the leeway is
	// or becomes, so its record need only be kept for keepFor.
	lateLimit = 5 * time.Minute
	keepFor   = 2 * lateLimit

	keyPrefix = "rotated/"
)

// The reasons for which a token gets no successor. Any other error is a fault.
var (
	ErrSpent     = errors.New("the token has had its successor")
	ErrPointless = errors.New("a successor would not outlive the token")
	errTooLarge  = errors.New("the successor would be over the limit of 16 KiB")
)

// Rotator makes successors.
type Rotator struct {
	store store.Store
	ring  *signing.Ring
}

// New returns a rotator that notes each rotation in s.
func New(s store.Store, ring *signing.Ring) *Rotator { return &Rotator{s, ring} }

// Memo spares the store and the signer when one token comes again and again.
type Memo struct {
	making sync.Mutex
	made   atomic.Pointer[Successor]
}

// Successor is a signed token.
type Successor struct {
	Token   string
	Expires time.Time
	// repeatUntil is when it stops being handed out.
	repeatUntil time.Time
}

// record holds all that is needed to sign the same claims again, and no token.
type record struct {
	At      time.Time `json:"at"`
	Expires int64     `json:"exp"`
	Random  string    `json:"random"`
}

// IsDamaged reports whether a record is a rotation that cannot be read.
func IsDamaged(e store.Entry) bool {
	return strings.HasPrefix(e.Key, keyPrefix) && json.Unmarshal(e.Value, new(record)) != nil
}

// Due reports whether a response to t should carry a successor.
func Due(t *jwt.Token, memo *Memo, now time.Time) bool {
	if t.Expires.Sub(now) >= time.Duration(t.Block.Rotate.Before) {
		return false
	}
	if made := memo.made.Load(); made != nil {
		return !now.After(made.repeatUntil)
	}
	return successorExpiry(t, now).After(t.Expires)
}

func chainStart(t *jwt.Token, firstRotation time.Time) time.Time {
	if t.Started == 0 {
		return firstRotation
	}
	return time.Unix(t.Started, 0)
}

func successorExpiry(t *jwt.Token, now time.Time) time.Time {
	rotate := t.Block.Rotate
	return time.Unix(min(now.Add(time.Duration(rotate.Lifetime)).Unix(), chainStart(t, now).Add(time.Duration(rotate.MaxSession)).Unix()), 0)
}

// Rotate returns the one successor of t, which was sent as raw.
func (r *Rotator) Rotate(ctx context.Context, t *jwt.Token, raw string, memo *Memo, now time.Time) (*Successor, error) {
	if now.After(t.Until()) || now.After(t.Expires.Add(lateLimit)) {
		return nil, ErrPointless
	}
	// Set before the wait for the lock, so that the waits do not add up.
	ctx, cancel := store.Bounded(ctx)
	defer cancel()
	memo.making.Lock()
	defer memo.making.Unlock()
	made := memo.made.Load()
	if made == nil {
		var err error
		if made, err = r.make(ctx, t, raw, now); err != nil {
			return nil, err
		}
		if memo.made.Store(made); made.Token != "" {
			// Its size is not counted in the cache. The store knows what to say afterwards.
			time.AfterFunc(2*repeatFor, func() { memo.made.Store(nil) })
		}
	}
	if now.After(made.repeatUntil) {
		return nil, ErrSpent
	}
	return made, nil
}

func (r *Rotator) make(ctx context.Context, t *jwt.Token, raw string, now time.Time) (*Successor, error) {
	sent, err := jwt.Parse(raw)
	if err != nil {
		return nil, err
	}
	var made *Successor
	fresh := false
	err = store.Update(ctx, r.store, keyPrefix+sent.ID(), func(old []byte) (store.Record, error) {
		var rec record
		if fresh = old == nil; fresh {
			rec = record{now, successorExpiry(t, now).Unix(), rand.Text()}
			if !time.Unix(rec.Expires, 0).After(t.Expires) {
				return store.Record{}, ErrPointless
			}
		} else if json.Unmarshal(old, &rec) != nil {
			return store.Record{}, store.Damaged{Key: keyPrefix + sent.ID()}
		}
		// Signing comes first: a failure must not use up the one successor.
		if made, err = r.sign(t, sent, rec, now); err != nil || !fresh {
			return store.Record{Value: old}, err
		}
		value, err := store.Encode(rec)
		return store.Record{Value: value, Expires: t.Expires.Add(keepFor)}, err
	})
	if err != nil {
		return nil, err
	}
	if fresh {
		observe.Rotated(t.Source)
	}
	return made, nil
}

func (r *Rotator) sign(t *jwt.Token, sent *jwt.Sent, rec record, now time.Time) (made *Successor, err error) {
	made = &Successor{Expires: time.Unix(rec.Expires, 0), repeatUntil: rec.At.Add(repeatFor)}
	if now.After(made.repeatUntil) {
		return made, nil
	}
	made.Token, err = t.Sign(sent, jwt.Successor{Started: chainStart(t, rec.At), IssuedAt: rec.At, Expires: made.Expires, Random: rec.Random}, r.ring.Issuer, r.ring.Signer)
	if len(made.Token) > credentials.MaxSize {
		return nil, errTooLarge
	}
	return made, err
}
