// Package signing owns the gateway's own signing keys: those that a config
// names, or else the ones generated beside the file store.
package signing

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/keys"
)

// Ring is an issuer with its keys.
type Ring struct {
	Issuer string
	Signer keys.Signer
	// Keys all verify. The signer's is the first.
	Keys []keys.Key
}

// LoadRing reads private keys. The first signs.
func LoadRing(issuer string, paths []string) (*Ring, error) {
	ring := &Ring{Issuer: issuer}
	for _, path := range paths {
		signer, err := keys.LoadSigner(path)
		if err != nil {
			return nil, err
		}
		if len(ring.Keys) == 0 {
			ring.Signer = signer
		}
		if !slices.ContainsFunc(ring.Keys, signer.Key.SameMaterial) {
			ring.Keys = append(ring.Keys, signer.Key)
		}
	}
	return ring, nil
}

// Generate makes the key for alg under a path's stem, unless it is there. It
// returns the path of a key that is new.
func Generate(stem, alg string) (made string, err error) {
	path := pathOf(stem, alg)
	if exists(path) {
		return "", nil
	}
	if _, err := keys.CreateSigner(path, alg); errors.Is(err, fs.ErrExist) {
		return "", nil
	} else if err != nil {
		return "", fmt.Errorf("generate a signing key: %w", err)
	}
	return path, nil
}

// Generated lists the keys under a stem, that for alg first. The others stay
// so that a change of algorithm ends no token.
func Generated(stem, alg string) (paths []string) {
	for _, each := range append([]string{alg}, keys.Generatable...) {
		if path := pathOf(stem, each); exists(path) && !slices.Contains(paths, path) {
			paths = append(paths, path)
		}
	}
	return paths
}

func pathOf(stem, alg string) string { return stem + "." + strings.ToLower(alg) + ".key" }

// exists leaves other faults to the reader, which names them.
func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}
