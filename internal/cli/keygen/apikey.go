// Package keygen owns what "caddy authgate keygen" makes and how it is shown.
package keygen

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/names"
	"github.com/authgate/authgate/internal/base/textfile"
	"github.com/authgate/authgate/internal/verify/apikey"
)

// maxInput is well above the longest key, so a cut input is never a valid one.
const maxInput = 4096

// APIKey is a key with what a config needs to accept it.
type APIKey struct {
	Name string `json:"name"`
	// Key is empty for a key that its owner already has.
	Key  string `json:"key,omitempty"`
	Hash string `json:"hash"`
	// File is the keys file that the key was added to, if any.
	File string `json:"file,omitempty"`
}

// NewAPIKey makes a key.
func NewAPIKey(name string) (APIKey, error) {
	key := keyhash.Generate()
	made, err := describe(name, key)
	if err != nil {
		return APIKey{}, err
	}
	made.Key = key
	return made, nil
}

// ReadAPIKey hashes the one key in r, without keeping it.
func ReadAPIKey(name string, r io.Reader) (APIKey, error) {
	input, err := io.ReadAll(io.LimitReader(r, maxInput))
	if err != nil {
		return APIKey{}, fmt.Errorf("cannot read the key: %w", err)
	}
	if len(input) == maxInput {
		return APIKey{}, errors.New("standard input is too long to be one key")
	}
	text, err := textfile.Decode(input)
	if err != nil {
		return APIKey{}, fmt.Errorf("cannot read the key: %w", err)
	}
	// HTTP drops the spaces around a header's value.
	key := strings.TrimSpace(text)
	if key == "" {
		return APIKey{}, errors.New("standard input is empty: pipe the key to this command, or leave out --stdin to make a new one")
	}
	return describe(name, key)
}

func describe(name, key string) (APIKey, error) {
	if err := names.Check(name); err != nil {
		return APIKey{}, fmt.Errorf("--name: %w", err)
	}
	hash, err := keyhash.Of(key)
	if err != nil {
		return APIKey{}, err
	}
	return APIKey{Name: name, Hash: hash.String()}, nil
}

// AddTo puts the key's hash in a keys file.
func (k *APIKey) AddTo(path string) error {
	if path == "" {
		return errors.New("--file is empty: name the keys file, or leave out --file")
	}
	hash, err := keyhash.Parse(k.Hash)
	if err != nil {
		return err
	}
	if err := apikey.AddToFile(path, k.Name, hash); err != nil {
		return fmt.Errorf("--file: %w", err)
	}
	k.File = path
	return nil
}

// Text shows the key, its hash and the Caddyfile line.
func (k APIKey) Text() string {
	text := fmt.Sprintf("Hash: %s\n\nPaste this into the authgate block:\n\n\tapi_key %s %[1]s\n", k.Hash, k.Name)
	if k.File != "" {
		text = fmt.Sprintf("Hash: %s\n\nAdded [keys.%s] to %s. A gateway that has this file as its api_keys_file\naccepts the key within 2 s.\n", k.Hash, k.Name, k.File)
	}
	if k.Key == "" {
		return text
	}
	return "Key:  " + k.Key + "\n" + text +
		"\nThe key is shown only this once. The caller sends it as \"Authorization: Bearer <key>\".\n"
}
