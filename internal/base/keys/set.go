package keys

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/textfile"
)

const maxReasonsInError = 3

// ParseSet reads a provider's document: a JWKS, or a map of key id to
// certificate. skipped names each entry that cannot verify tokens, and why.
func ParseSet(data []byte) (keys []Key, skipped []string, err error) {
	var object jsonObject
	text, err := textfile.Decode(data)
	if err != nil || json.Unmarshal([]byte(text), &object) != nil {
		if fault := textfile.CheckJSON(text); fault != nil && text != "" {
			return nil, nil, fmt.Errorf("the key set is not a JSON object: %w", fault)
		}
		return nil, nil, errors.New("the key set is not a JSON object; expected a JWKS or a map of key id to certificate")
	}
	return readSet(object).result()
}

type keySet struct {
	keys         []Key
	skipped      []string
	holdsPrivate bool
	// isDiscovery is set for the document that only says where the keys are.
	isDiscovery bool
}

func readSet(object jsonObject) keySet {
	set := keySet{isDiscovery: object.has("jwks_uri")}
	if entries, ok := object.entries(); ok {
		for i, entry := range entries {
			key, err := publicJWK(entry)
			name := fmt.Sprint(i + 1)
			if id := entry.id(); id != "" {
				name = fmt.Sprintf("%.80q", id)
			}
			set.add(name, key, err)
		}
		return set
	}
	for _, id := range slices.Sorted(maps.Keys(object)) {
		key, err := certifiedKey(object.text(id))
		key.ID = id
		set.add(fmt.Sprintf("%.80q", id), key, err)
	}
	return set
}

func (s *keySet) add(name string, key Key, err error) {
	if err != nil {
		s.skipped = append(s.skipped, fmt.Sprintf("key %s: %v", name, err))
		s.holdsPrivate = s.holdsPrivate || errors.Is(err, errPrivate)
		return
	}
	s.keys = append(s.keys, key)
}

func (s keySet) result() (keys []Key, skipped []string, err error) {
	if len(s.keys) > 0 {
		return s.keys, s.skipped, nil
	}
	if s.isDiscovery {
		return nil, nil, errors.New("this is a discovery document, not a key set: write its jwks_uri as jwks_url, or name no keys to have them discovered from the issuer")
	}
	reasons := "it is empty"
	if len(s.skipped) > 0 {
		reasons = strings.Join(s.skipped[:min(len(s.skipped), maxReasonsInError)], "; ")
	}
	return nil, s.skipped, fmt.Errorf("the key set has no usable key: %s", reasons)
}

// certifiedKey reads the one key of a certificate or chain inside JSON.
func certifiedKey(text string) (Key, error) {
	found, err := unwrap([]byte(text))
	if err != nil && !errors.Is(err, errNoKey) {
		return Key{}, err
	}
	if len(found.items) == 0 {
		return Key{}, errors.New("it is not a certificate")
	}
	keys, _, err := publicKeys(found.items)
	if err != nil {
		return Key{}, err
	}
	return keys[0], nil
}
