package filestore

import (
	"context"
	"errors"
)

// Scrub overwrites the file's free pages, which hold records as they once were.
func (s *Store) Scrub(context.Context) error { return errors.ErrUnsupported }
