package login

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/claims"
	"github.com/authgate/authgate/internal/base/textfile"
	"github.com/authgate/authgate/internal/issue/sessions"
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
	reply := strings.TrimPrefix(string(text), "\uFEFF")
	object, err := claims.ParseBytes(reply)
	if err != nil && strings.HasPrefix(strings.TrimSpace(reply), "{") {
		if fault := textfile.CheckJSON(reply); fault != nil {
			err = fmt.Errorf("it is not valid JSON: %w", fault)
		}
	}
	return object, err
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
