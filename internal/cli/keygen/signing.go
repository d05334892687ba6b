package keygen

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/keys"
)

// SigningKey describes a private key that has been saved.
type SigningKey struct {
	Path      string `json:"path"`
	Algorithm string `json:"algorithm"`
	ID        string `json:"kid"`
}

// NewSigningKey saves a key at a path where nothing is yet.
func NewSigningKey(path, algorithm string) (SigningKey, error) {
	switch {
	case path == "" || path[0] == '-' || os.IsPathSeparator(path[len(path)-1]):
		return SigningKey{}, errors.New("--signing: name the file to create, such as signing.key")
	case !slices.Contains(keys.Generatable, algorithm):
		return SigningKey{}, fmt.Errorf("--algorithm: choose from %s", strings.Join(keys.Generatable, ", "))
	}
	signer, err := keys.CreateSigner(path, algorithm)
	if errors.Is(err, fs.ErrExist) {
		return SigningKey{}, fmt.Errorf("--signing: %s exists and is left as it is: choose another path", path)
	}
	if err != nil {
		return SigningKey{}, err
	}
	return SigningKey{Path: path, Algorithm: signer.Key.Alg, ID: signer.Key.ID}, nil
}

// Text shows where the key is, and the tokens block.
func (k SigningKey) Text() string {
	word := k.Path
	if strings.ContainsAny(word, " \t\"#") {
		word = "`" + word + "`"
	}
	return fmt.Sprintf(`Saved an %s key in %s, with the id %s.

Paste this into the authgate block:

	tokens {
		signing_key_file %s
	}

When it replaces a key, list the old file after it until that key's tokens have expired.
`, k.Algorithm, k.Path, k.ID, word)
}
