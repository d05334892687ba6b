package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"strings"

	"github.com/authgate/authgate/internal/base/loaderr"
	"github.com/authgate/authgate/internal/base/textfile"
)

const maxPlaceholderFile = 1 << 20

// placeholder also matches near misses and the kinds that Caddy knows only
// during a request. Left as text, any of them would be a secret that is public.
var placeholder = regexp.MustCompile(`\{\s*(?i:(env|file|http|vars|system|time|args))[.:\[]([^{}]*)\}|^\$?\{\$?[A-Za-z_][\w.]*\}$|^\{(?:env|file)\.[^{}]*$`)

func hasPlaceholder(text string) bool {
	return strings.Contains(text, "{") && placeholder.MatchString(text)
}

// expander replaces placeholders in place and keeps the first error.
type expander struct{ err error }

func (e *expander) one(at loaderr.Place, value *string) {
	if !hasPlaceholder(*value) {
		return
	}
	*value = placeholder.ReplaceAllStringFunc(*value, func(match string) string {
		replacement, err := lookUp(match)
		e.err = cmp.Or(e.err, at.Wrap(err))
		return replacement
	})
}

func (e *expander) all(at loaderr.Place, values []string) {
	for i := range values {
		e.one(at, &values[i])
	}
}

func lookUp(match string) (string, error) {
	inner, closed := strings.CutSuffix(match, "}")
	if name, isEnv := strings.CutPrefix(inner, "{env."); isEnv && closed {
		if value := os.Getenv(name); strings.TrimSpace(value) != "" {
			return value, nil
		}
		return "", fmt.Errorf("%s is empty or not set: set it in Caddy's environment", match)
	}
	path, isFile := strings.CutPrefix(inner, "{file.")
	if name, rewritten := strings.CutPrefix(inner, "{http.request.uri.path.file."); rewritten {
		return "", fmt.Errorf("a Caddyfile reads {file.%s} as a part of the request's path: write {file../%[1]s}", name)
	}
	if !isFile || !closed {
		return "", errors.New("the value looks like a placeholder, and only {env.NAME} and {file.PATH} work here")
	}
	raw, err := textfile.ReadBytes(path, maxPlaceholderFile)
	if missing, ok := errors.AsType[*fs.PathError](err); ok {
		err = missing // without the general hint, since a better one follows
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w; {file./key} reads from the root, {file../key} from the working folder", match, err)
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		// A DER key or a random secret is used byte for byte.
		return string(raw), nil
	}
	if strings.TrimSpace(text) == "" {
		return "", fmt.Errorf("%s is an empty file: put the value in it", match)
	}
	return strings.TrimSuffix(text, "\n"), nil
}

// expand replaces every placeholder.
func (g *Gateway) expand() error {
	var e expander
	for i := range g.JWT {
		block := &g.JWT[i]
		at := block.place(i)
		e.all(at.Option("issuer"), block.Issuers)
		e.all(at.Option("audience"), block.Audiences)
		e.one(at.Option("key"), &block.Key)
		e.all(at.Option("key_file"), block.KeyFiles)
		e.one(at.Option("jwks_url"), &block.JWKSURL)
		e.one(at.Option("ca_file"), &block.CAFile)
		e.one(at.Option("secret"), &block.Secret)
		e.one(at.Option("secret_base64"), &block.SecretBase64)
		for n, header := range block.TokenHeaders {
			e.all(at.Item("token_header", n, ""), header.Values)
		}
		if i := block.Introspect; i != nil {
			e.one(at.Option("introspect"), &i.ClientID)
			e.one(at.Option("introspect"), &i.ClientSecret)
			e.one(at.Option("introspect").Option("url"), &i.URL)
		}
		if block.Rotate != nil {
			e.one(at.Option("signing_key_file"), &block.Rotate.SigningKeyFile)
		}
	}
	for i, key := range g.APIKeys {
		e.all(key.place(i), key.Hashes)
	}
	for i, app := range g.Apps {
		e.all(app.place(i).Option("public_token"), app.PublicTokens)
		e.all(app.place(i).Option("secret"), app.Secrets)
	}
	for i := range g.Resources {
		e.one(top.Item("resource", i, ""), &g.Resources[i].URL)
	}
	if g.Tokens != nil {
		at := top.Option("tokens")
		e.one(at.Option("path"), &g.Tokens.Path)
		e.one(at.Option("issuer"), &g.Tokens.Issuer)
		e.all(at.Option("signing_key_file"), g.Tokens.SigningKeyFiles)
	}
	if t := g.IdentityToken; t != nil {
		e.one(top.Option("identity_token").Option("audience"), &t.Audience)
		e.all(top.Option("identity_token").Option("signing_key_file"), t.SigningKeyFiles)
	}
	e.one(top.Option("api_keys_file"), &g.APIKeysFile)
	if g.Moose != nil {
		e.one(top.Option("moose"), &g.Moose.Folder)
	}
	if g.CORS != nil {
		e.all(top.Option("cors"), g.CORS.Origins)
	}
	if g.Store != nil {
		e.one(top.Option("store"), &g.Store.File)
		e.one(top.Option("store"), &g.Store.Redis)
	}
	return e.err
}
