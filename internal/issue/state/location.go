package state

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/store/redisstore"
)

// Location names a store. Equal locations are one store.
type Location struct {
	File string
	// The URL may hold a password. namespace keeps issuers apart in one Redis.
	redisURL, namespace string
}

// ID tells locations apart. It reaches logs, so no password goes into it.
func (l Location) ID() string {
	if l.redisURL != "" {
		l.redisURL = redisstore.Redacted(l.redisURL)
	}
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, l)))
}

// Probe fails if Redis answers, and refuses what a gateway needs. It writes nothing.
func (l Location) Probe() error {
	if l.redisURL == "" {
		return nil
	}
	return redisstore.Probe(l.redisURL, l.namespace)
}

// Locate finds the store of an issuer without touching it.
func Locate(settings config.Store, issuer, dataDir string) (Location, error) {
	if settings.Redis != "" {
		if err := redisstore.Check(settings.Redis); err != nil {
			return Location{}, fmt.Errorf("store: %w", err)
		}
		return Location{redisURL: settings.Redis, namespace: slug(issuer)}, nil
	}
	path := settings.File
	if strings.Contains(path, "://") {
		return Location{}, errors.New("store: a file's path cannot be a URL: write `store redis <url>`")
	}
	if path == "" {
		if dataDir == "" {
			return Location{}, errors.New("store: the gateway has state and no place for it: name a file, or a data folder")
		}
		path = filepath.Join(dataDir, "authgate", slug(issuer)+".db")
	}
	path, err := filepath.Abs(path)
	return Location{File: path}, err
}

// slug is an issuer's name in a path or a key. Stored data depends on it.
func slug(issuer string) string {
	if issuer == names.DefaultIssuer {
		return issuer
	}
	digest := sha256.Sum256([]byte(issuer))
	return fmt.Sprintf("issuer-%x", digest[:8])
}
