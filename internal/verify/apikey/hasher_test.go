package apikey

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/authgate/authgate/internal/base/keyhash"
)

func TestTheQueueIsBoundedAndDrains(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const room = 3
		h := NewHasher()
		if cap(h.admitted) != cap(h.slots)+queueLength {
			t.Fatalf("the queue has %d places", cap(h.admitted))
		}
		h.admitted, h.slots = make(chan struct{}, room), make(chan struct{}, 1)
		hash := func(n int) error {
			key := fmt.Sprintf("a-key-with-the-number-%d", n)
			got, err := h.Hash(sha256.Sum256([]byte(key)), key, new(Table))
			if want, _ := keyhash.Of(key); err == nil && got != want {
				t.Errorf("key %d got another key's hash", n)
			}
			return err
		}

		h.slots <- struct{}{}
		var callers sync.WaitGroup
		// Those who bring the same key share one place.
		for i := range 4 * room {
			callers.Go(func() {
				if err := hash(i % room); err != nil {
					t.Error(err)
				}
			})
		}
		synctest.Wait()
		if err := hash(room); !errors.Is(err, ErrBusy) {
			t.Errorf("with a full queue: %v", err)
		}
		<-h.slots
		callers.Wait()
		if err := hash(room); err != nil {
			t.Errorf("after the queue has drained: %v", err)
		}
	})
}
