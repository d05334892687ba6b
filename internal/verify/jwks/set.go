package jwks

import (
	"context"
	"crypto/x509"
	"fmt"
	"hash/maphash"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/MicahParks/jwkset"
	"github.com/MicahParks/keyfunc/v3"
	"github.com/golang-jwt/jwt/v5"

	"github.com/authgate/authgate/internal/base/keys"
)

// Set is keys that are trusted alike. Its keys never change.
type Set struct {
	Keys []keys.Key
	// Mark is the same for sets of a process with the same keys, and is not 0.
	Mark uint64

	// keyfunc finds only the first key of a kid, so the second of each lies in
	// a second storage, and so on. Keys without a kid answer to every kid.
	named   []keyfunc.Keyfunc
	unnamed keyfunc.Keyfunc
	// last spares asking again: an issuer's tokens nearly all name one key.
	last atomic.Pointer[choice]
}

type choice struct {
	alg, id string
	keys    jwt.VerificationKeySet
}

// seed keeps a provider from choosing keys with another set's mark.
var seed = maphash.MakeSeed()

func markOf(all []keys.Key) uint64 {
	lines := make([]string, len(all))
	for i, key := range all {
		material, isSecret := key.Material.([]byte)
		if !isSecret {
			material, _ = x509.MarshalPKIXPublicKey(key.Material) // the key was checked when it was read
		}
		lines[i] = fmt.Sprintf("%q %q %t %x", key.ID, key.Alg, isSecret, material)
	}
	slices.Sort(lines)
	return maphash.String(seed, strings.Join(lines, "\n")) | 1
}

// NewSet fills keyfunc's storages.
func NewSet(all []keys.Key) *Set {
	s := &Set{Keys: all, Mark: markOf(all), unnamed: newChooser()}
	earlier := map[string]int{}
	for _, key := range all {
		chooser := s.unnamed
		if key.ID != "" {
			if earlier[key.ID] == len(s.named) {
				s.named = append(s.named, newChooser())
			}
			chooser = s.named[earlier[key.ID]]
			earlier[key.ID]++
		}
		// The key was checked when it was read. Private lets an HMAC secret in.
		if jwk, err := jwkset.NewJWKFromKey(key.Material, jwkset.JWKOptions{
			Metadata: jwkset.JWKMetadataOptions{KID: key.ID, ALG: jwkset.ALG(key.Alg)},
			Marshal:  jwkset.JWKMarshalOptions{Private: true},
			Validate: jwkset.JWKValidateOptions{SkipAll: true},
		}); err == nil {
			_ = chooser.Storage().KeyWrite(context.Background(), jwk) // memory does not fail
		}
	}
	return s
}

func newChooser() keyfunc.Keyfunc {
	chooser, _ := keyfunc.New(keyfunc.Options{Storage: jwkset.NewMemoryStorage()}) // fails only without a storage
	return chooser
}

// Choose returns the keys that may have signed a token with this alg and kid,
// which may be empty. keyfunc sees no other header, such as jwk or jku.
func (s *Set) Choose(alg, id string) (chosen jwt.VerificationKeySet) {
	if last := s.last.Load(); last != nil && last.alg == alg && last.id == id {
		return last.keys
	}
	token := &jwt.Token{Header: map[string]any{"alg": alg}}
	ask := func(chooser keyfunc.Keyfunc) {
		found, _ := chooser.Keyfunc(token) // an error means that it has no such key
		several, ok := found.(jwt.VerificationKeySet)
		if !ok {
			several.Keys = []jwt.VerificationKey{found}
		}
		for _, material := range several.Keys {
			// keyfunc compares only a declared alg, not the key's type or curve.
			if (keys.Key{Material: material}).Fits(alg) {
				chosen.Keys = append(chosen.Keys, material)
			}
		}
	}
	if ask(s.unnamed); id != "" {
		token.Header["kid"] = id
	}
	for _, chooser := range s.named {
		ask(chooser)
	}
	s.last.Store(&choice{alg, id, chosen})
	return chosen
}
