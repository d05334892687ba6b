package protect

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

const globalOptions = `{
	# These two keep clear of another Caddy on this machine. Remove them for reloads, metrics and the admin commands.
	admin off
	persist_config off
	grace_period 10s
}
`

// Caddyfile is the gateway as a config. It holds no plain key.
func (p *Plan) Caddyfile() string {
	var text strings.Builder
	line := func(depth int, format string, args ...any) {
		fmt.Fprintf(&text, strings.Repeat("\t", depth)+format+"\n", args...)
	}
	line(0, "%s\n:%d {", globalOptions, p.listen.port)
	if p.listen.ip.Is6() {
		line(1, "bind [%s]", p.listen.ip)
	} else if p.listen.ip.IsValid() {
		line(1, "bind %s", p.listen.ip)
	}
	line(1, "authgate {")
	for _, block := range p.Settings.JWT {
		line(2, "jwt {")
		line(3, "issuer %s", words(block.Issuers...))
		line(3, "audience %s", words(block.Audiences...))
		line(2, "}")
	}
	for _, resource := range p.Settings.Resources {
		if resource.Scopes == nil {
			line(2, "resource %s", words(resource.URL))
			continue
		}
		line(2, "resource %s {", words(resource.URL))
		line(3, "scopes %s", words(resource.Scopes...))
		line(2, "}")
	}
	for _, route := range p.Settings.Routes {
		line(2, "route %s {", words(route.Paths...))
		for _, rule := range route.Require {
			line(3, "require scope %s", words(rule.Scopes...))
		}
		line(2, "}")
	}
	for _, key := range p.Settings.APIKeys {
		line(2, "api_key %s %s", key.Name, words(key.Hashes...))
	}
	for _, from := range p.Settings.From {
		switch {
		case from.Challenge:
			line(2, "from basic challenge")
		case from.Basic:
			line(2, "from basic")
		default:
			line(2, "from header %s %s", from.Header, from.Schemes)
		}
	}
	if moose := p.Settings.Moose; moose != nil && moose.AdminKey == nil {
		line(2, "moose %s", words(moose.Folder))
	} else if moose != nil {
		line(2, "moose %s {", words(moose.Folder))
		line(3, "admin_key %s", words(moose.AdminKey...))
		line(2, "}")
	}
	line(1, "}")
	line(1, "reverse_proxy %s", words(p.upstream))
	line(0, "}")
	return text.String()
}

// CaddyfileToRun quiets Caddy's upkeep of certificates, which plain HTTP does not
// use. Its log lines would come after the key, and bury it.
func (p *Plan) CaddyfileToRun() string {
	return strings.Replace(p.Caddyfile(), "{\n", "{\n\tstorage_clean_interval off\n\tlog {\n\t\texclude tls.cache.maintenance\n\t}\n", 1)
}

// checkLiteral refuses what no quoting makes plain text: Caddy replaces {$NAME}
// before it reads quotes, and placeholders afterwards.
func checkLiteral(value string) error {
	if !utf8.ValidString(value) || strings.ContainsAny(value, "{}`") || strings.ContainsFunc(value, func(c rune) bool { return !unicode.IsPrint(c) }) {
		return errors.New("braces, backquotes and unprintable characters cannot stand here: write the plain value")
	}
	return nil
}

var needsNoQuotes = regexp.MustCompile(`^[\w./:@+*\[\]-]+$`)

// words writes values that have passed checkLiteral as one token each.
func words(values ...string) string {
	tokens := make([]string, len(values))
	for i, value := range values {
		if tokens[i] = value; !needsNoQuotes.MatchString(value) {
			tokens[i] = "`" + value + "`"
		}
	}
	return strings.Join(tokens, " ")
}
