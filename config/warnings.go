package config

import (
	"fmt"
	"net/textproto"
	"strings"
)

// warnings names the unsafe choices of a resolved gateway.
func (g *Gateway) warnings() []string {
	var warnings []string
	for _, block := range g.JWT {
		if block.AllowHTTP {
			warnings = append(warnings, "jwt "+block.Name+": allow_http lets anyone on the network path swap the keys and make tokens")
		}
		if warning := g.introspectWarning(block); warning != "" {
			warnings = append(warnings, warning)
		}
	}
	if g.Store != nil && g.Store.FailOpen {
		warnings = append(warnings, "store: fail_open lets revoked JWTs in while this node has not yet reached Redis")
	}
	const unprotected = "report_only lets everyone through: remove it once the log shows no caller whom you need"
	if g.ReportOnly {
		warnings = append(warnings, unprotected)
	}
	for _, route := range g.Routes {
		if route.ReportOnly {
			warnings = append(warnings, "route "+route.Paths[0]+": "+unprotected)
		}
		if per := route.perAddress(); per != "" {
			warnings = append(warnings, fmt.Sprintf("route %s: per %s names a claim, not the client's address, so callers without that claim get 403: remove per to count each caller", route.Paths[0], per))
		}
		for _, pin := range route.Pins {
			if pin.Optional && pin.In != InJSON {
				warnings = append(warnings, fmt.Sprintf("route %s: pin %s %s is optional, so a caller without the value passes with none; make sure that the upstream does not take that for all tenants", route.Paths[0], pin.In, pin.Name))
			}
		}
	}
	const leak = "%s: Caddy's logs would show the credential; hide it in every log, the default one too, with `format filter { %s }`, breaking the line after each { and before each }"
	inHeader := func(option, name string) {
		if name != "" && !strings.EqualFold(name, "Authorization") {
			warnings = append(warnings, fmt.Sprintf(leak, option, "request>headers>"+textproto.CanonicalMIMEHeaderKey(name)+" delete"))
		}
	}
	for _, from := range g.From {
		if from.Query != "" {
			warnings = append(warnings, fmt.Sprintf(leak, "from query "+from.Query, "request>uri query { delete "+from.Query+" }"))
		}
		inHeader("from header "+from.Header, from.Header)
		if from.WebSocket {
			warnings = append(warnings, fmt.Sprintf(leak, "from websocket", "request>headers>Sec-Websocket-Protocol delete")+
				"; add the same line for Sec-WebSocket-Protocol, which is how reverse_proxy spells it")
		}
	}
	if g.IdentityToken != nil {
		inHeader("identity_token "+g.IdentityToken.Header, g.IdentityToken.Header)
	}
	return warnings
}
