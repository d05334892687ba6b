package caddymodule

import (
	"errors"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/names"
)

func parseApp(l *line, a *config.App) error {
	a.Name = l.args[0]
	return l.parseBlock(
		list("public_token <token>...", &a.PublicTokens),
		list("secret <hash>...", &a.Secrets),
		list("scopes <scope>...", &a.Scopes),
		duration("lifetime <duration>", &a.Lifetime),
		duration("max_session <duration>", &a.MaxSession),
		duration("max_idle <duration>", &a.MaxIdle),
		duration("retry_window <duration>", &a.RetryWindow),
		value("expires <date>", &a.Expires),
		list("bind ip|user_agent|device...", &a.Bind),
		list("exchange <jwt-name>...", &a.Exchange),
		once("connect [session] [id]", func(l *line) error {
			if a.Connect = l.args; len(l.args) == 0 {
				a.Connect = []string{names.ConnectSession, names.ConnectID}
			}
			return nil
		}),
		once("rate_limit <n>/<period>|off", func(l *line) error { a.RateLimit = new(config.Rate); return l.unmarshal(a.RateLimit) }),
	)
}

func parseLogin(l *line, login *config.Login) error {
	login.App = l.args[0]
	return l.parseBlock(
		text("user <json-path>", &login.User),
		text("user_header <Header-Name>", &login.UserHeader),
		once("success <json-path> <value>", func(l *line) error {
			login.Success = &config.Success{Path: l.args[0], Value: l.args[1]}
			return nil
		}),
		text("roles <json-path>", &login.Roles),
		many("claim <name> <json-path>", func(l *line) error {
			*grow(&login.Claims) = config.LoginClaim{Name: l.args[0], Path: l.args[1]}
			return nil
		}),
	)
}

func parseTokens(l *line, t *config.Tokens) error {
	return l.parseBlock(
		text("path <prefix>", &t.Path),
		text("issuer <text-or-URL>", &t.Issuer),
		text("algorithm ES256|RS256|EdDSA", &t.Algorithm),
		list("signing_key_file <path>...", &t.SigningKeyFiles),
	)
}

func parseIdentityToken(l *line, t *config.IdentityToken) error {
	t.Header = l.arg(0)
	return l.parseBlock(
		text("audience <value>", &t.Audience),
		duration("lifetime <duration>", &t.Lifetime),
		list("signing_key_file <path>...", &t.SigningKeyFiles),
	)
}

func parseStore(l *line, s *config.Store) error {
	switch kind, place := l.args[0], l.arg(1); {
	case kind == "file":
		s.File = place
	case kind == "redis" && place != "":
		s.Redis = place
	default:
		return l.fail(errors.New("store: write `store file [<path>]` or `store redis <url>`"))
	}
	return l.parseBlock(flag("fail_open", &s.FailOpen))
}
