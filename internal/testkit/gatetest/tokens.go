package gatetest

import (
	"encoding/base64"
	"encoding/json"
	"testing"

	"github.com/authgate/authgate/internal/testkit"
)

// Claims are good for an hour from the gate's now, but for the changes.
func (g *Gate) Claims(changes testkit.Claims) testkit.Claims {
	return testkit.ValidClaims(g.Now()).With(changes)
}

// Token signs [Gate.Claims] with [UsualKey].
func (g *Gate) Token(changes testkit.Claims) string {
	return UsualKey(g.T).Sign(g.T, g.Claims(changes))
}

// ParseClaims reads the members of a JSON object.
func ParseClaims(t testing.TB, members string) testkit.Claims {
	var raw map[string]json.RawMessage
	if err := json.Unmarshal([]byte("{"+members+"}"), &raw); err != nil {
		t.Fatal(err)
	}
	parsed := testkit.Claims{}
	for name, value := range raw {
		parsed[name] = value
	}
	return parsed
}

// Segment encodes text as a part of a JWT.
func Segment(text string) string { return base64.RawURLEncoding.EncodeToString([]byte(text)) }

// Tampered changes one letter near the end, and keeps the text valid base64.
func Tampered(token string) string {
	at, letter := len(token)-5, "A"
	if token[at] == 'A' {
		letter = "B"
	}
	return token[:at] + letter + token[at+1:]
}
