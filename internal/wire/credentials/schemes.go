package credentials

import (
	"encoding/base64"
	"errors"
	"slices"
	"strings"
)

const (
	bearer = "Bearer"
	basic  = "Basic"
	// noScheme stands for a bare value in a list of schemes.
	noScheme = "none"
)

func headerSource(name string, schemes []string) Source {
	if len(schemes) == 0 {
		return Source{Kind: Header, Name: name, schemes: []string{bearer}, bare: name != authorization}
	}
	named := slices.DeleteFunc(slices.Clone(schemes), func(scheme string) bool { return strings.EqualFold(scheme, noScheme) })
	return Source{Kind: Header, Name: name, schemes: named, bare: len(named) < len(schemes)}
}

func (s *Source) unwrapHeader(text string) (credential string, usable bool) {
	for _, scheme := range s.schemes {
		if rest, found := cutScheme(text, scheme); found {
			return rest, true
		}
	}
	if _, isBasic := cutScheme(text, basic); isBasic && s.shared {
		return "", true
	}
	return text, s.bare
}

func cutScheme(text, scheme string) (rest string, found bool) {
	rest, found = cutPrefixFold(text, scheme)
	if !found || rest != "" && rest[0] != ' ' && rest[0] != '\t' {
		return text, false
	}
	return trim(rest), true
}

func cutPrefixFold(text, prefix string) (rest string, found bool) {
	if len(text) < len(prefix) || !strings.EqualFold(text[:len(prefix)], prefix) {
		return text, false
	}
	return text[len(prefix):], true
}

// withoutBearer reads a cookie in which a framework has kept a header's whole value.
func withoutBearer(text string) string {
	for _, prefix := range [...]string{bearer + " ", bearer + "%20", bearer + "+"} {
		if rest, found := cutPrefixFold(text, prefix); found {
			return trim(rest)
		}
	}
	return text
}

func (s *Source) unwrapBasic(text string) (credential string, usable bool) {
	encoded, isBasic := cutScheme(text, basic)
	if !isBasic {
		return "", s.shared
	}
	credential, err := decodeBasic(encoded)
	return credential, err == nil
}

var (
	errBasicBroken = errors.New("is not base64")
	errBasicEmpty  = errors.New("has neither a password nor a user name")
	errBasicBreak  = errors.New("ends in a line break, as from echo without -n")
)

// decodeBasic returns the password, or else the user name. net/http's BasicAuth
// would refuse a user name without a colon after it.
func decodeBasic(encoded string) (string, error) {
	var room [256]byte
	decoded, err := base64.RawStdEncoding.AppendDecode(room[:0], []byte(strings.TrimSuffix(strings.TrimSuffix(encoded, "="), "=")))
	if err != nil {
		return "", errBasicBroken
	}
	credential, password, _ := strings.Cut(string(decoded), ":")
	if password != "" {
		credential = password
	}
	switch {
	case credential == "":
		return "", errBasicEmpty
	case strings.HasSuffix(credential, "\n"):
		return "", errBasicBreak
	}
	return credential, nil
}

func encodeBasic(credential string) string {
	return basic + " " + base64.StdEncoding.EncodeToString([]byte(":"+credential))
}
