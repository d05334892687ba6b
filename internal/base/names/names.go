// Package names owns the fixed words of a config, and what a source of callers
// may be called.
package names

import (
	"cmp"
	"errors"
	"regexp"
	"strings"
	"unicode"
)

// The words that stand for all sources of a kind.
const (
	AllJWTs = "jwt"
	AllKeys = "api_key"
)

// The sources of a Moose project.
const (
	MooseJWT         = "moose"
	MooseIngest      = "ingest"
	MooseConsumption = "consumption"
	MooseAdmin       = "admin"
)

// DefaultIssuer is the gateway's name in the tokens that it signs.
const DefaultIssuer = "authgate"

// What an app can bind its tokens to.
const (
	BindIP        = "ip"
	BindUserAgent = "user_agent"
	BindDevice    = "device"
)

// The types of token that a backend can ask the connect endpoint for.
const (
	ConnectSession = "session"
	ConnectID      = "id"
)

const secretSuffix = ".secret"

// SecretOf returns the source name of an app's secret.
func SecretOf(app string) string { return app + secretSuffix }

// AppOfSecret is the reverse of SecretOf. No other source has a dot.
func AppOfSecret(source string) (app string, isSecret bool) {
	return strings.CutSuffix(source, secretSuffix)
}

var hashShaped = regexp.MustCompile(`^[0-9A-Fa-f]{40}$`)

// Check says why name cannot name a source. It never repeats name, which may
// be a key in the wrong place.
func Check(name string) error {
	unusable := func(c rune) bool {
		return (c < 'a' || c > 'z') && (c < 'A' || c > 'Z') && (c < '0' || c > '9') && c != '-' && c != '_'
	}
	switch {
	case name == "" || len(name) > 64 || name[0] == '-' || name[0] == '_' || strings.ContainsFunc(name, unusable):
		return errors.New("this cannot be a name: use up to 64 letters, digits, - and _, starting with a letter or digit")
	case name == AllJWTs || name == AllKeys:
		return errors.New("jwt and api_key stand for all sources of their kind: choose another name")
	case len(name) == 40 && hashShaped.MatchString(name):
		return errors.New("the name looks like a hash: write a name first, then the hashes")
	}
	return nil
}

var wordShaped = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_.-]{0,18}$|^[a-z]{1,12}([_.-][a-z]{1,12}){1,4}$`)

// Printable returns text for an error message if it is too short or too plain
// to be a credential, and otherwise nothing.
func Printable(text string) string {
	if wordShaped.MatchString(text) {
		return text
	}
	return ""
}

// Unknown is the error for an allow list with a name that no source has.
func Unknown(name string) error {
	return errors.New("no source is called " + cmp.Or(Printable(name), "that") + ": use a source's name, or jwt or api_key for all of a kind")
}

// IsMooseKey reports whether moose gives this name to an API key.
func IsMooseKey(name string) bool {
	return name == MooseIngest || name == MooseConsumption || name == MooseAdmin
}

// FitsScope reports whether text has only characters that a scope may have.
func FitsScope(text string) bool {
	return !strings.ContainsFunc(text, func(c rune) bool { return unicode.IsSpace(c) || unicode.IsControl(c) || c == '"' || c == '\\' })
}
