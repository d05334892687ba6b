package store

import "context"

// Range asks for a page of about Limit records under a prefix.
type Range struct {
	Prefix string
	// Cursor is empty for the first page.
	Cursor string
	Limit  int
	// Expiries asks for each record's end, which Redis tells only at a cost.
	Expiries bool
}

// Page is part of a scan.
type Page struct {
	Entries []Entry
	// Next is the cursor of the next page, or empty after the last.
	Next string
	// Damage has a sentence for each part of the store that had to be skipped.
	Damage []string
}

// Entry is a record under its key. Expires counts only if it was asked for.
type Entry struct {
	Key string
	Record
}

// PageSize keeps one page's work short, and a long scan's round trips few.
const PageSize = 1000

// Each hands every page of a range to visit, until that fails.
func Each(ctx context.Context, s Store, within Range, visit func(Page) error) error {
	within.Limit = PageSize
	for {
		bounded, cancel := context.WithTimeout(ctx, maxBulkWait)
		page, err := s.Scan(bounded, within)
		if cancel(); err != nil {
			return err
		}
		if err := visit(page); err != nil || page.Next == "" {
			return err
		}
		within.Cursor = page.Next
	}
}
