// Package headername owns which header names count as the same. CGI and its
// heirs turn case, "_" and "." into one spelling, so the gateway must too.
package headername

import (
	"slices"
	"strings"
)

// OurPrefix starts the names of the identity headers, folded.
const OurPrefix = "x-authgate-"

// Identity lists the identity headers.
var Identity = []string{
	"X-Authgate-Method", "X-Authgate-Source", "X-Authgate-User", "X-Authgate-Roles", "X-Authgate-Scopes", "X-Authgate-Client-User",
}

// IdentityWords are their names in the option identity_headers.
var IdentityWords = []string{"method", "source", "user", "roles", "scopes", "client_user"}

// Fold returns the spelling that stands for all the others.
func Fold(name string) string {
	folded := []byte(name)
	for i, c := range folded {
		folded[i] = fold(c)
	}
	return string(folded)
}

func fold(c byte) byte {
	switch {
	case 'A' <= c && c <= 'Z':
		return c + 'a' - 'A'
	case c == '_' || c == '.':
		return '-'
	}
	return c
}

// Is reports whether name is a spelling of folded.
func Is(name, folded string) bool { return len(name) == len(folded) && HasPrefix(name, folded) }

// IsAny reports whether name is a spelling of one of folded.
func IsAny(name string, folded []string) bool {
	return slices.ContainsFunc(folded, func(one string) bool { return Is(name, one) })
}

// HasPrefix reports whether name starts with a spelling of folded.
func HasPrefix(name, folded string) bool {
	if len(name) < len(folded) {
		return false
	}
	for i := range len(folded) {
		if fold(name[i]) != folded[i] {
			return false
		}
	}
	return true
}

// PathOverrides make some frameworks ignore the request's path.
var PathOverrides = []string{"x-original-url", "x-rewrite-url"}

// MethodOverrides make some frameworks ignore the request's method.
var MethodOverrides = []string{"x-http-method-override", "x-http-method", "x-method-override"}

var transport = []string{
	"connection", "content-encoding", "content-length", "content-type", "cookie", "expect", "host", "keep-alive",
	"origin", "proxy-authorization", "proxy-connection", "te", "trailer", "transfer-encoding", "upgrade",
	"x-forwarded-for", "x-forwarded-host", "x-forwarded-proto",
}

// Reserved reports whether a config may not give a header a meaning of its own.
func Reserved(folded string) bool {
	return strings.HasPrefix(folded, OurPrefix) || slices.Contains(slices.Concat(transport, PathOverrides, MethodOverrides), folded)
}
