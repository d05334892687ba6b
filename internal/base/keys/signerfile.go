package keys

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/authgate/authgate/internal/base/textfile"
)

// Generatable lists the algorithms for which a key can be generated.
var Generatable = []string{"ES256", "RS256", "EdDSA"}

const maxSignerFileSize = 1 << 20

// LoadSigner reads a private key from a file.
func LoadSigner(path string) (Signer, error) {
	data, err := textfile.ReadBytes(path, maxSignerFileSize)
	if err != nil {
		return Signer{}, err
	}
	signer, err := ParseSigner(data)
	if err != nil {
		return Signer{}, fmt.Errorf("%s: %w", path, err)
	}
	return signer, nil
}

// CreateSigner generates a key for ES256, RS256 or EdDSA and saves it, with any
// missing folders. If path exists, the error is fs.ErrExist.
func CreateSigner(path, alg string) (Signer, error) {
	private, err := generate(alg)
	if err != nil {
		return Signer{}, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		return Signer{}, err
	}
	err = writeNew(path, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
	if errors.Is(err, fs.ErrExist) {
		err = fs.ErrExist // The link's own error names the temporary file.
	}
	if err != nil {
		return Signer{}, fmt.Errorf("create signing key %s: %w", path, err)
	}
	return newSigner(private)
}

func generate(alg string) (crypto.PrivateKey, error) {
	switch alg {
	case "ES256":
		return ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	case "RS256":
		return rsa.GenerateKey(rand.Reader, minRSABits)
	case "EdDSA":
		_, private, err := ed25519.GenerateKey(rand.Reader)
		return private, err
	}
	return nil, fmt.Errorf("cannot generate a key for %q; choose ES256, RS256 or EdDSA", alg)
}

// writeNew links a finished file into place: unlike a rename, that never
// replaces a file, and unlike a direct write, it is never seen half done.
func writeNew(path string, data []byte) error {
	folder := filepath.Dir(path)
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	temp, err := os.CreateTemp(folder, ".signing-key-*")
	if err != nil {
		return err
	}
	_, err = temp.Write(data)
	if err = errors.Join(err, temp.Sync(), temp.Close()); err == nil {
		err = os.Link(temp.Name(), path)
	}
	if err = errors.Join(err, os.Remove(temp.Name())); err != nil {
		return err
	}
	return syncFolder(folder)
}

func syncFolder(path string) error {
	if runtime.GOOS == "windows" {
		return nil // Windows cannot flush a folder.
	}
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
