package store

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"
)

// maxBulkWait is how long an operator's command waits for one page.
const maxBulkWait = 10 * time.Second

// Together works on a page's entries at once, so that they share a flush of the
// file or a round trip to Redis.
func Together(ctx context.Context, entries []Entry, work func(context.Context, Entry) error) error {
	ctx, cancel := context.WithTimeout(ctx, maxBulkWait)
	defer cancel()
	var group errgroup.Group
	group.SetLimit(PageSize)
	for _, entry := range entries {
		group.Go(func() error { return work(ctx, entry) })
	}
	return group.Wait()
}
