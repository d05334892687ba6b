// Package signing owns the gateway's own keys, named by a config or generated
// beside the file store, and the identity token that one of them signs.
package signing

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/keys"
	"github.com/authgate/authgate/internal/verify/jwks"
	"github.com/authgate/authgate/internal/verify/jwt"
)

// Ring is an issuer with its keys, which all verify.
type Ring struct {
	jwt.Own
	// Signer has the first of the keys, if there is any.
	Signer keys.Signer
}

// loadRing reads private keys. The first signs.
func loadRing(issuer string, paths []string) (*Ring, error) {
	var (
		first keys.Signer
		all   []keys.Key
	)
	for _, path := range paths {
		signer, err := keys.LoadSigner(path)
		if err != nil {
			return nil, err
		}
		if len(all) == 0 {
			first = signer
		}
		if !slices.ContainsFunc(all, signer.Key.SameMaterial) {
			all = append(all, signer.Key)
		}
	}
	return &Ring{jwt.Own{Issuer: issuer, Set: jwks.NewSet(all)}, first}, nil
}

// generate makes the key for alg under a path's stem, unless it is there. It
// returns the path of a key that is new.
func generate(stem, alg string) (made string, err error) {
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

// generated lists the keys under a stem, that for alg first. The others stay
// so that a change of algorithm ends no token.
func generated(stem, alg string) (paths []string) {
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
