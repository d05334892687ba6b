package check

import (
	"fmt"
	"slices"
	"strings"

	"github.com/authgate/authgate/config"
)

// findCaching finds header directives that overrule what a gateway tells caches.
func (c *checker) findCaching(e *examined) {
	for o := range e.outcomes {
		for _, p := range o.passes {
			secret := p.secretInResponse()
			if secret == "" || o.isClosed() {
				continue
			}
			header := p.recache.Caching
			f := Finding{Code: "cacheable_token", Cause: "a deferred header directive sets " + header + " after the gateway has had its say"}
			switch {
			case header == "":
				f.Cause = "a header directive removes Cache-Control after the gateway has set it"
				f.Fix, f.Lines = "remove the upstream's header in its reverse_proxy instead", []string{"header_down -Cache-Control"}
			case strings.HasPrefix(header, "Cache-Control"):
				f.Fix = "give that header a directive of its own, with ? so that it is only a default: one -, > or defer makes its whole block deferred"
				f.Lines = []string{"header ?" + header}
			default:
				f.Fix, f.Lines = "give that header a directive of its own that is not deferred, so without -, >, ? or defer", []string{"header " + header}
			}
			f.Cause += fmt.Sprintf(", so caches may keep %s in a response to %s", secret, o.probe)
			c.add(e, subject{step: p.recache}, f)
		}
	}
}

// secretInResponse says what a cache must not keep, if one could.
func (p pass) secretInResponse() string {
	entry := p.match.Entry
	switch {
	case p.recache == nil:
	case p.isEndpoint(), entry != nil && entry.Login != nil:
		return "a new token"
	case entry != nil && entry.Public:
	case slices.ContainsFunc(p.Settings.JWT, func(block config.JWT) bool { return block.Rotate != nil }):
		return "a rotated token"
	case p.recache.Shared && slices.ContainsFunc(p.Settings.From, func(from config.From) bool { return from.Query != "" }):
		return "what was served for a credential in the URL"
	case p.recache.Shared && slices.ContainsFunc(p.Settings.From, func(from config.From) bool { return from.WebSocket }):
		return "what was served for a credential among the subprotocols"
	}
	return ""
}
