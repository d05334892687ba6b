package upstream_test

import (
	"testing"

	"github.com/authgate/authgate/internal/testkit/gatetest"
)

func TestAnUpgradeThatCarriesRequestsIsDropped(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("/health", gatetest.Public),
		gatetest.Route("/maybe", `"optional": true`), gatetest.Route("/trial", `"report_only": true`)))
	for _, upgrade := range [][]string{
		{"h2c"}, {"H2C"}, {"h2c-14"}, {"h2"}, {"HTTP/2.0"}, {"TLS/1.2"}, {"SPDY/3.1"}, {"h3"}, {"xh2c"}, {`"h2c"`}, {"ſpdy"},
		{"websocket, h2c"}, {"websocket;h2c"}, {"websocket", "h2c"}, {"", "h2c"},
	} {
		for path, credential := range map[string]string{"/health": "", "/maybe": "", "/trial": "", "/": gatetest.PipelineKey} {
			r := gatetest.Request("GET "+path, gatetest.Bearer(credential), "Connection: Upgrade, X-Hop, HTTP2-Settings", "HTTP2-Settings: AAMAAABk")
			r.Header["Upgrade"] = upgrade
			g.Do(r).WantForwarded("Upgrade", "HTTP2-Settings", "Connection: X-Hop")
		}
	}
	for _, protocol := range []string{"websocket", "WebSocket", "tcp", "DERP", "ssh2", "tailscale-control-protocol"} {
		g.Send("GET /health", "Connection: Upgrade", "Upgrade: "+protocol).WantForwarded("Upgrade: "+protocol, "Connection: Upgrade")
	}
}

func TestAnExtendedConnectThatCarriesRequestsIsRefused(t *testing.T) {
	g := gatetest.Start(t, gatetest.Usual(t, gatetest.Route("/health", gatetest.Public)))
	for protocol, verdict := range map[string]string{"h2c": gatetest.Ambiguous, "websocket": gatetest.Passed, "webtransport": gatetest.Passed} {
		r := gatetest.Request("CONNECT /health")
		r.Proto, r.ProtoMajor = protocol, 3
		g.Do(r).Check(protocol, verdict)
	}
}
