package caddymodule

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/authgate/authgate/config"
)

func parseRoute(l *line, r *config.Route) error {
	var flags []*line
	for _, arg := range l.args {
		switch isPath := strings.HasPrefix(arg, "/"); {
		case isPath && len(flags) > 0:
			return l.fail(errors.New("route: write methods, then paths, then flags"))
		case isPath:
			r.Paths = append(r.Paths, arg)
		case len(r.Paths) == 0:
			r.Methods = append(r.Methods, arg)
		default:
			flag := &line{token: l.token}
			flag.token.Text = arg
			flags, l.inline = append(flags, flag), append(l.inline, arg)
		}
	}
	l.block = slices.Concat(flags, l.block)
	err := l.parseBlock(
		flag("public", &r.Public),
		flag("optional", &r.Optional),
		flag("deny", &r.Deny),
		once("enforce_jwt [true|false]", func(l *line) error {
			enforce, err := strconv.ParseBool(strings.ToLower(append(l.args, "true")[0]))
			if r.EnforceJWT = &enforce; err != nil {
				return l.fail(errors.New("enforce_jwt: write true or false, or nothing for true"))
			}
			return nil
		}),
		list("allow <name>...", &r.Allow),
		requireOption(&r.Require),
		once("login <app> {", func(l *line) error { r.Login = new(config.Login); return parseLogin(l, r.Login) }),
		flag("connects", &r.Connects),
		flag("report_only", &r.ReportOnly),
		limitOption(&r.RateLimits),
		once("max_concurrent <n> {", func(l *line) error {
			r.MaxConcurrent = new(config.Concurrency)
			return parseConcurrency(l, r.MaxConcurrent)
		}),
		flag("close_on_expiry", &r.CloseOnExpiry),
		many("pin query|header|json <name> <value> [optional]", func(l *line) error { return parsePin(l, grow(&r.Pins)) }),
		many("drop query|header <name>...", func(l *line) error {
			*grow(&r.Drops) = config.Drop{In: config.Part(l.args[0]), Names: l.args[1:]}
			return nil
		}),
		value("max_body <size>", &r.MaxBody),
	)
	// One plain limit keeps the JSON that it has always had.
	if limits := r.RateLimits; len(limits) == 1 && limits[0] == (config.Limit{Rate: limits[0].Rate}) {
		r.RateLimit, r.RateLimits = &limits[0].Rate, nil
	}
	return err
}

func limitOption(limits *[]config.Limit) option {
	return many("rate_limit <n>/<period> {", func(l *line) error {
		limit := grow(limits)
		if err := l.unmarshal(&limit.Rate); err != nil {
			return err
		}
		return l.parseBlock(
			text("per <claim>", &limit.Per),
			flag("shared", &limit.Shared),
			once("status 429|503", func(l *line) error {
				if l.count(&limit.Status) != nil {
					return l.fail(errors.New("status: write 429 or 503"))
				}
				return nil
			}),
		)
	})
}

func parseConcurrency(l *line, c *config.Concurrency) error {
	if err := l.count(&c.Count); err != nil {
		return err
	}
	return l.parseBlock(text("per <claim>", &c.Per), value("wait <duration>", &c.Wait))
}

func parsePin(l *line, pin *config.Pin) error {
	*pin = config.Pin{In: config.Part(l.args[0]), Name: l.args[1], Value: l.args[2], Optional: len(l.args) == 4}
	if pin.Optional && l.args[3] != "optional" {
		return l.fail(errors.New("pin: only optional may follow the value: put a value with spaces in quotes"))
	}
	return nil
}

func requireOption(rules *[]config.Rule) option {
	return many("require <rule>... {", func(l *line) error { return parseRule(l, l.args, grow(rules)) })
}

func parseRule(l *line, words []string, rule *config.Rule) error {
	kind, values := words[0], words[1:]
	switch plain := len(l.block) == 0; {
	case kind == "user" && plain && len(values) == 0:
		rule.User = true
	case kind == "role" && plain && len(values) > 0:
		rule.Roles = values
	case kind == "scope" && plain && len(values) > 0:
		rule.Scopes = values
	case kind == "claim" && plain && len(values) > 0:
		rule.Claim, rule.Values = values[0], values[1:]
	case kind == "any" && !plain && len(values) == 0:
		for _, inner := range l.block {
			if err := parseRule(inner, append([]string{inner.token.Text}, inner.args...), grow(&rule.Any)); err != nil {
				return err
			}
		}
	default:
		return l.fail(errors.New("require: a rule is `user`, `role <a>...`, `scope <a>...`, `claim <path> [<value>...]`, or `any` with a block of one rule a line"))
	}
	return nil
}
