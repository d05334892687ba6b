// Package keyhash owns the format of API keys and their hashes, which is Moose's.
package keyhash

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/crypto/pbkdf2"
)

const (
	rounds = 1000
	// heldKeySalt salts keys that carry no salt of their own.
	heldKeySalt = "authgate"

	minLength = 20
	maxLength = 256
)

// Hash is what the gateway knows of a key.
type Hash [20]byte

var (
	errLength  = errors.New("a key must be 20 to 256 characters long")
	errControl = errors.New("a key must be one line of text, without control characters")
	errSalt    = errors.New("a key with exactly one dot is read as <secret>.<salt>, and this one's secret or salt is not usable")

	errPlainKey = errors.New("this looks like a plain key, not its hash: pipe the key to `caddy authgate keygen --stdin` and use the hash that it prints")
	errNotHash  = errors.New("a hash is 40 hex digits: `caddy authgate keygen` makes a key and prints its hash")
)

// Generate returns a new key.
func Generate() string {
	var random [32]byte
	_, _ = rand.Read(random[:]) // never fails
	return hex.EncodeToString(random[:16]) + "." + hex.EncodeToString(random[16:])
}

// trace is shorter than a key, to find one that has lost an end.
var trace = regexp.MustCompile(`[[:xdigit:]]{24}\.[[:xdigit:]]{24}`)

// HasTrace reports whether text holds a key in the shape that Generate gives.
func HasTrace(text string) bool { return trace.MatchString(text) }

var prefixPattern = regexp.MustCompile(`^[A-Za-z0-9]([\w-]{0,30}[A-Za-z0-9])?$`)

// CheckPrefix says why text cannot begin a key, before an underscore.
func CheckPrefix(prefix string) error {
	if !prefixPattern.MatchString(prefix) {
		return errors.New("write up to 32 letters and digits, with - or _ only between them, such as acme or acme_live")
	}
	return nil
}

// Check says why text cannot be a key, without hashing it.
func Check(key string) error {
	_, _, err := split(key)
	return err
}

// Of derives a key's hash. It is slow on purpose.
func Of(key string) (Hash, error) {
	secret, salt, err := split(key)
	if err != nil {
		return Hash{}, err
	}
	return Hash(pbkdf2.Key([]byte(secret), []byte(salt), rounds, len(Hash{}), sha256.New)), nil
}

func split(key string) (secret, salt string, err error) {
	if length := utf8.RuneCountInString(key); length < minLength || length > maxLength {
		return "", "", errLength
	}
	// HMAC pads its key with zeros, so a key with a NUL added would hash the same.
	if strings.ContainsFunc(key, unicode.IsControl) {
		return "", "", errControl
	}
	if strings.Count(key, ".") != 1 {
		return key, heldKeySalt, nil
	}
	secret, salt, _ = strings.Cut(key, ".")
	// With our own salt appended, a held key would have a second spelling.
	if secret == "" || salt == "" || salt == heldKeySalt {
		return "", "", errSalt
	}
	return secret, salt, nil
}

// Parse reads a hash in hex of either case. Its errors never repeat the text,
// which may be a key.
func Parse(text string) (Hash, error) {
	text = strings.TrimSpace(text)
	raw, err := hex.DecodeString(text)
	switch {
	case err == nil && len(raw) == len(Hash{}):
		return Hash(raw), nil
	case Check(text) != nil:
		return Hash{}, errNotHash
	case err == nil || strings.Trim(text, "0123456789abcdefABCDEF") == "":
		return Hash{}, errors.New(errNotHash.Error() + "; if this is a plain key, pipe it to that command with --stdin")
	}
	return Hash{}, errPlainKey
}

// String returns the hash in lowercase hex.
func (h Hash) String() string { return hex.EncodeToString(h[:]) }
