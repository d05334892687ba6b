package login

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/claims"
	"github.com/authgate/authgate/internal/sessions"
)

// maxReply holds before and after decompression.
const maxReply = 1 << 20

var errTooLarge = errors.New("it is over the limit of 1 MiB")

// readObject returns a reply's body as a JSON object. The Content-Type does not
// count, since old services get it wrong.
func readObject(h http.Header, body []byte) (claims.Set, error) {
	var (
		plain io.Reader = bytes.NewReader(body)
		err   error
	)
	switch strings.ToLower(strings.Join(h.Values("Content-Encoding"), ",")) {
	case "", "identity":
	case "gzip", "x-gzip":
		plain, err = gzip.NewReader(plain)
	case "deflate":
		plain, err = zlib.NewReader(plain)
	default:
		err = errors.New("its Content-Encoding is neither gzip nor deflate")
	}
	if err != nil {
		return "", err
	}
	text, err := io.ReadAll(io.LimitReader(plain, maxReply+1))
	if err != nil {
		return "", err
	}
	if len(text) > maxReply {
		return "", errTooLarge
	}
	return claims.ParseBytes(strings.TrimPrefix(string(text), "\uFEFF"))
}

// needsBody reports whether no session can start without reading the body.
func needsBody(settings *config.Login) bool {
	return settings.UserHeader == "" || settings.Success != nil || settings.Roles != "" || len(settings.Claims) > 0
}

// describeUser fills in a grant, and reports whether the reply is a success.
func describeUser(settings *config.Login, h http.Header, object claims.Set, grant *sessions.Grant) bool {
	// Text that is not Unicode would be mangled in a token, merging different values.
	get := func(path string) (value claims.Value) {
		if found := object.Get(path); found.IsUnicode() {
			return found
		}
		return value
	}
	grant.User = get(settings.User).ID()
	if named := h.Values(settings.UserHeader); len(named) == 1 && utf8.ValidString(named[0]) {
		grant.User = named[0]
	}
	if strings.TrimSpace(grant.User) == "" || settings.Success != nil && get(settings.Success.Path).Text() != settings.Success.Value {
		return false
	}
	grant.Roles = slices.DeleteFunc(slices.Collect(get(settings.Roles).Values), func(role string) bool { return role == "" })
	var own claims.Builder
	for _, claim := range settings.Claims {
		if value := get(claim.Path); value.Present() {
			own.JSON(claim.Name, value.JSON())
		}
	}
	grant.Claims = own.Set()
	return true
}

// withTokens adds the token fields to a reply, in the place of any of those names.
func withTokens(object claims.Set, tokens sessions.Tokens) []byte {
	ours := []string{"access_token", "token_type", "expires_in", "refresh_token", "scope"}
	var reply claims.Builder
	reply.Copy(object, func(name string) bool { return !slices.Contains(ours, name) })
	reply.String("access_token", tokens.AccessToken)
	reply.String("token_type", tokens.TokenType)
	reply.Int("expires_in", tokens.ExpiresIn)
	reply.String("refresh_token", tokens.RefreshToken)
	reply.JSON("scope", claims.Quote(tokens.Scope))
	return []byte(reply.Set())
}

// aboutBody lists the headers that are wrong once the body has changed.
var aboutBody = []string{
	"Content-Encoding", "Content-Length", "Etag", "Last-Modified", "Content-Md5", "Digest", "Content-Digest", "Repr-Digest",
	"Accept-Ranges", "Trailer", "Transfer-Encoding",
}
