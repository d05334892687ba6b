// Package state owns an open store for all the gateways that share it.
package state

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/store"
	"github.com/authgate/authgate/internal/store/filestore"
)

// DefaultIssuer is the gateway's name in the tokens that it signs.
const DefaultIssuer = "authgate"

// Location names a store. Equal locations are one store.
type Location struct{ File string }

// Locate finds the store of an issuer without touching it.
func Locate(settings config.Store, issuer, dataDir string) (Location, error) {
	path := settings.File
	if path == "" {
		if dataDir == "" {
			return Location{}, errors.New("store: the gateway has state and no place for it: name a file, or a data folder")
		}
		name := DefaultIssuer
		if issuer != DefaultIssuer {
			digest := sha256.Sum256([]byte(issuer))
			name = fmt.Sprintf("issuer-%x", digest[:8])
		}
		path = filepath.Join(dataDir, "authgate", name+".db")
	}
	path, err := filepath.Abs(path)
	return Location{File: path}, err
}

// State is an open store.
type State struct{ Store store.Store }

// Open opens the store, and creates it if need be.
func Open(at Location, now func() time.Time) (*State, error) {
	opened, err := filestore.Open(at.File, now, nil)
	if err != nil {
		return nil, err
	}
	return &State{opened}, nil
}

// Close closes the store.
func (s *State) Close() error { return s.Store.Close() }
