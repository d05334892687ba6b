package caddymodule

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"
	"github.com/caddyserver/caddy/v2/caddyconfig/httpcaddyfile"

	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/base/loaderr"
)

func init() {
	// Not a handler directive, because those accept a matcher.
	httpcaddyfile.RegisterDirective("authgate", func(helper httpcaddyfile.Helper) ([]httpcaddyfile.ConfigValue, error) {
		handler := new(Handler)
		if err := handler.UnmarshalCaddyfile(helper.Dispenser); err != nil {
			return nil, err
		}
		return helper.NewRoute(nil, handler), nil
	})
	httpcaddyfile.RegisterDirectiveOrder("authgate", httpcaddyfile.Before, "basic_auth")
}

// UnmarshalCaddyfile reads the authgate directive. The usage texts below and in
// the functions that it calls are the grammar.
func (h *Handler) UnmarshalCaddyfile(d *caddyfile.Dispenser) error {
	d.Next()
	directive := readLine(d)
	if len(directive.args) > 0 {
		return directive.fail(errors.New("authgate takes no matcher, since whatever that missed would be open: use `route <path> public` inside its block"))
	}
	g := &h.Gateway
	err := directive.parseBlock(
		many("jwt [<name>] {", func(l *line) error { return parseJWT(l, grow(&g.JWT)) }),
		many("api_key <name> <hash>... {", func(l *line) error { return parseAPIKey(l, grow(&g.APIKeys)) }),
		text("api_keys_file <path>", &g.APIKeysFile),
		many("app <name> {", func(l *line) error { return parseApp(l, grow(&g.Apps)) }),
		many("route [<METHOD>...] <path>... [<flag>...] {", func(l *line) error { return parseRoute(l, grow(&g.Routes)) }),
		many("resource <url> {", func(l *line) error {
			resource := grow(&g.Resources)
			resource.URL = l.args[0]
			return l.parseBlock(list("scopes <scope>...", &resource.Scopes))
		}),
		once("moose [<folder>] {", func(l *line) error { g.Moose = new(config.Moose); return parseMoose(l, g.Moose) }),
		many("from header|query|cookie|basic|websocket [<name>] [<scheme>...]", func(l *line) error { return parseFrom(l, grow(&g.From)) }),
		list("identity_headers <name>...|none", &g.IdentityHeaders),
		value("cache_size <size>", &g.CacheSize),
		many("claim_header <Header-Name> <path>", func(l *line) error {
			*grow(&g.ClaimHeaders) = config.ClaimHeader{Header: l.args[0], Claim: l.args[1]}
			return nil
		}),
		text("forward_credential jwt|all|none", &g.ForwardCredential),
		once("cors <origin>...|*|upstream", func(l *line) error { g.CORS = parseCORS(l); return nil }),
		flag("handle_errors", &h.HandleErrors),
		flag("report_only", &g.ReportOnly),
		once("identity_token [<Header-Name>] {", func(l *line) error {
			g.IdentityToken = new(config.IdentityToken)
			return parseIdentityToken(l, g.IdentityToken)
		}),
		once("tokens {", func(l *line) error { g.Tokens = new(config.Tokens); return parseTokens(l, g.Tokens) }),
		once("store file|redis [<path-or-URL>] {", func(l *line) error { g.Store = new(config.Store); return parseStore(l, g.Store) }),
	)
	if err != nil {
		return err
	}
	err = g.Validate()
	if placed, ok := errors.AsType[*loaderr.Error](err); ok {
		return directive.find(placed.Path).fail(err)
	}
	return directive.fail(err)
}

func parseJWT(l *line, j *config.JWT) error {
	j.Name = l.arg(0)
	return l.parseBlock(
		list("issuer <value>...", &j.Issuers),
		list("audience <value>...", &j.Audiences),
		text("key <pem>", &j.Key),
		list("key_file <path>...", &j.KeyFiles),
		text("jwks_url <url>", &j.JWKSURL),
		text("secret <text>", &j.Secret),
		text("secret_base64 <text>", &j.SecretBase64),
		text("ca_file <path>", &j.CAFile),
		flag("allow_http", &j.AllowHTTP),
		duration("refresh <duration>", &j.Refresh),
		duration("max_stale <duration>", &j.MaxStale),
		list("algorithms <alg>...", &j.Algorithms),
		once("leeway <duration>", func(l *line) error { j.Leeway = new(config.Duration); return l.unmarshal(j.Leeway) }),
		many("token_header <name> <value>...", func(l *line) error {
			*grow(&j.TokenHeaders) = config.TokenHeader{Name: l.args[0], Values: l.args[1:]}
			return nil
		}),
		list("json_claim <path>...", &j.JSONClaims),
		list("user_claim <path>...", &j.UserClaims),
		list("roles_claim <path>...", &j.RolesClaims),
		list("scopes_claim <path>...", &j.ScopesClaims),
		requireOption(&j.Require),
		once("rotate <lifetime> {", func(l *line) error { j.Rotate = new(config.Rotate); return parseRotate(l, j.Rotate) }),
		once("introspect <client-id> <client-secret> {", func(l *line) error {
			j.Introspect = &config.Introspect{ClientID: l.args[0], ClientSecret: l.args[1]}
			return l.parseBlock(text("url <url>", &j.Introspect.URL), text("prefix <text>", &j.Introspect.Prefix), duration("cache <duration>", &j.Introspect.Cache))
		}),
	)
}

func parseRotate(l *line, r *config.Rotate) error {
	if err := l.unmarshal(&r.Lifetime); err != nil {
		return err
	}
	return l.parseBlock(
		duration("before <duration>", &r.Before),
		duration("max_session <duration>", &r.MaxSession),
		text("chain_claim <name>", &r.ChainClaim),
		text("signing_key_file <path>", &r.SigningKeyFile),
	)
}

func parseAPIKey(l *line, k *config.APIKey) error {
	k.Name, k.Hashes, l.inline = l.args[0], l.args[1:], l.args[1:]
	return l.parseBlock(
		list("roles <role>...", &k.Roles),
		list("scopes <scope>...", &k.Scopes),
		many("claim <name> <value>...", func(l *line) error { return parseKeyClaim(l, k) }),
		value("expires <date>", &k.Expires),
		list("from_ip <cidr>...", &k.FromIP),
		limitOption(&k.RateLimits),
		text(`note "<text>"`, &k.Note),
	)
}

func parseKeyClaim(l *line, k *config.APIKey) error {
	if _, repeated := k.Claims[l.args[0]]; repeated {
		return l.fail(errors.New("claim: that name stands twice: list all its values on one line"))
	}
	// Checked here, since a map does not keep which line a claim came from.
	claim := config.Claim{Values: l.args[1:]}
	if err := claim.Validate(l.args[0]); err != nil {
		return l.fail(fmt.Errorf("claim: %w", err))
	}
	if k.Claims == nil {
		k.Claims = map[string]config.Claim{}
	}
	k.Claims[l.args[0]] = claim
	return nil
}

func parseFrom(l *line, from *config.From) error {
	switch kind, rest := l.args[0], l.args[1:]; {
	case kind == "header" && len(rest) > 0:
		from.Header, from.Schemes = rest[0], strings.Join(rest[1:], " ")
	case kind == "query" && len(rest) == 1:
		from.Query = rest[0]
	case kind == "cookie" && len(rest) == 1:
		from.Cookie = rest[0]
	case kind == "basic" && (len(rest) == 0 || slices.Equal(rest, []string{"challenge"})):
		from.Basic, from.Challenge = true, len(rest) == 1
	case kind == "websocket" && len(rest) == 0:
		from.WebSocket = true
	default:
		return l.fail(errors.New("from: write `header <name> [<scheme>...]`, `query <name>`, `cookie <name>`, `basic [challenge]` or `websocket`"))
	}
	return nil
}

func parseCORS(l *line) *config.CORS {
	upstream := slices.Contains(l.args, "upstream")
	return &config.CORS{Upstream: upstream, Origins: slices.DeleteFunc(l.args, func(arg string) bool { return arg == "upstream" })}
}

var _ caddyfile.Unmarshaler = (*Handler)(nil)
