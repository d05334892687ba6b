package config

import (
	"cmp"
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/keyhash"
	"github.com/authgate/authgate/internal/base/keys"
	"github.com/authgate/authgate/internal/base/loaderr"
	"github.com/authgate/authgate/internal/base/names"
)

func (a App) place(i int) loaderr.Place { return top.Item("app", i, names.Printable(a.Name)) }

func (g *Gateway) validateApps() error {
	publicTokens := map[string]bool{}
	return validateEach(g.Apps, App.place, func(app App, at loaderr.Place) error {
		for _, token := range app.PublicTokens {
			if token == "" || publicTokens[token] {
				return at.Option("public_token").Errorf("a token is empty or stands twice: `caddy authgate keygen --app <name>` makes one")
			}
			publicTokens[token] = true
		}
		for _, name := range app.Exchange {
			isJWT := slices.ContainsFunc(g.JWT, func(block JWT) bool { return cmp.Or(block.Name, defaultJWTName) == name })
			if !isJWT && (g.Moose == nil || name != names.MooseJWT) {
				return at.Option("exchange").Errorf("name jwt blocks of this gateway; one without a name is called default")
			}
		}
		if len(app.PublicTokens)+len(app.Secrets)+len(app.Exchange) == 0 && !g.logsInTo(app.Name) {
			return at.Errorf("nothing can start a session: add public_token, secret, exchange or a login route")
		}
		return app.validate(at)
	})
}

func (a App) validate(at loaderr.Place) error {
	if len(a.Secrets) > 0 {
		if err := validateHashes(a.Secrets); err != nil {
			return at.Option("secret").Wrap(err)
		}
	}
	for _, part := range a.Bind {
		if part != names.BindIP && part != names.BindUserAgent && part != names.BindDevice {
			return at.Option("bind").Errorf("choose from ip, user_agent and device")
		}
	}
	switch {
	case a.Lifetime != 0 && a.Lifetime < second, a.MaxSession != 0 && a.MaxSession < second:
		return at.Errorf("lifetime and max_session are 1s or more")
	case a.MaxIdle != 0 && a.MaxIdle < second:
		return at.Option("max_idle").Errorf("write 1s or more")
	case a.RetryWindow < 0 || a.RetryWindow > 300*second:
		return at.Option("retry_window").Errorf("write 5m at most, such as 30s: for so long, a stolen refresh token is not told from a retry")
	case slices.ContainsFunc(a.Connect, func(kind string) bool { return kind != names.ConnectSession && kind != names.ConnectID }):
		return at.Option("connect").Errorf("choose from session and id, or write nothing for both")
	case len(a.Connect) > 0 && len(a.Secrets) == 0:
		return at.Option("connect").Errorf("only the app's backend may connect users: add secret")
	case a.RateLimit != nil && a.RateLimit.Count > 0 && len(a.PublicTokens) == 0:
		return at.Option("rate_limit").Errorf("this limits anonymous sessions, and without public_token there are none: remove it")
	}
	return at.Option("scopes").Wrap(validateScopes(a.Scopes))
}

// validatePublicTokens refuses a public token that is a secret or a key too. It
// hashes, so it runs once, on resolved settings.
func (g *Gateway) validatePublicTokens() error {
	var hashes []string
	for _, app := range g.Apps {
		hashes = append(hashes, app.Secrets...)
	}
	for _, key := range g.APIKeys {
		hashes = append(hashes, key.Hashes...)
	}
	return validateEach(g.Apps, App.place, func(app App, at loaderr.Place) error {
		for _, token := range app.PublicTokens {
			hash, err := keyhash.Of(token)
			if err == nil && slices.ContainsFunc(hashes, func(secret string) bool { return strings.EqualFold(strings.TrimSpace(secret), hash.String()) }) {
				return at.Errorf("a public token is also an app's secret or an API key, so anyone could use that: make new ones with `caddy authgate keygen --app <name>`")
			}
		}
		return nil
	})
}

var endpointPrefix = regexp.MustCompile(`^(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*/?$`)

func (t *Tokens) validate(at loaderr.Place, identity *IdentityToken) error {
	switch {
	case t == nil:
		return nil
	case !endpointPrefix.MatchString(t.Path) && !hasPlaceholder(t.Path):
		return at.Option("path").Errorf("write a plain path, such as /auth")
	case t.Algorithm != "" && !slices.Contains(keys.Generatable, t.Algorithm):
		return at.Option("algorithm").Errorf("choose from ES256, RS256 and EdDSA")
	case t.Algorithm != "" && len(t.SigningKeyFiles) > 0 && (identity == nil || len(identity.SigningKeyFiles) > 0):
		return at.Option("algorithm").Errorf("this is for a generated key, and the key in signing_key_file has its own: remove one")
	}
	return at.Option("issuer").Wrap(validateOwnIssuer(t.Issuer))
}

func validateOwnIssuer(issuer string) error {
	if issuer == "*" {
		return errors.New("write the gateway's own name or URL")
	}
	if !strings.Contains(issuer, "://") || hasPlaceholder(issuer) {
		return nil
	}
	if u, err := url.Parse(issuer); err != nil || u.Host == "" || u.User != nil || strings.ContainsAny(issuer, "?#") {
		return errors.New("an issuer URL has a host, and no user, query or fragment, such as https://api.example.com")
	}
	return nil
}

// validateIssuers runs on resolved settings.
func (g *Gateway) validateIssuers() error {
	return validateEach(g.JWT, JWT.place, func(block JWT, at loaderr.Place) error {
		if g.Tokens != nil && slices.Contains(block.Issuers, g.Tokens.Issuer) {
			return at.Option("issuer").Errorf("%s is this gateway's own issuer, whose tokens it checks itself: set another issuer in the tokens block", g.Tokens.Issuer)
		}
		return nil
	})
}

func (g *Gateway) validateStore() error {
	const why = "with Redis no key is generated, since all nodes need the same: make one with `caddy authgate keygen --signing <path>`, copy it to each node, and "
	signsSuccessors := func(j JWT) bool { return j.Rotate != nil && j.Rotate.SigningKeyFile == "" && !j.hasSecret() }
	switch {
	case g.Store != nil && g.Store.FailOpen && g.Store.Redis == "":
		return errors.New("fail_open is for Redis, since a gateway does not start without its file: remove it")
	case g.Store == nil || g.Store.Redis == "":
	case g.Store.File != "":
		return errors.New("name a file or Redis, not both")
	case (len(g.Apps) > 0 || slices.ContainsFunc(g.JWT, signsSuccessors)) && (g.Tokens == nil || len(g.Tokens.SigningKeyFiles) == 0):
		return errors.New(why + "name it as signing_key_file in a tokens block")
	case g.IdentityToken != nil && len(g.IdentityToken.SigningKeyFiles) == 0:
		return errors.New(why + "name it as signing_key_file in the identity_token block")
	case g.Tokens != nil && g.Tokens.Algorithm != "":
		return errors.New("with Redis no key is generated, so the algorithm of the tokens block would do nothing: remove it")
	}
	return nil
}
