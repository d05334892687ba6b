package authz_test

import "testing"

func TestAnUpgradeThatCarriesRequestsIsDropped(t *testing.T) {
	g := start(t, usual(t, route("/health", public), route("/maybe", `"optional": true`), route("/trial", `"report_only": true`)))
	for _, upgrade := range [][]string{
		{"h2c"}, {"H2C"}, {"h2c-14"}, {"h2"}, {"HTTP/2.0"}, {"TLS/1.2"}, {"SPDY/3.1"}, {"h3"}, {"xh2c"}, {`"h2c"`}, {"ſpdy"},
		{"websocket, h2c"}, {"websocket;h2c"}, {"websocket", "h2c"}, {"", "h2c"},
	} {
		for path, credential := range map[string]string{"/health": "", "/maybe": "", "/trial": "", "/": pipelineKey} {
			r := request("GET "+path, bearer(credential), "Connection: Upgrade, X-Hop, HTTP2-Settings", "HTTP2-Settings: AAMAAABk")
			r.Header["Upgrade"] = upgrade
			g.do(r).wantForwarded("Upgrade", "HTTP2-Settings", "Connection: X-Hop")
		}
	}
	for _, protocol := range []string{"websocket", "WebSocket", "tcp", "DERP", "ssh2", "tailscale-control-protocol"} {
		g.send("GET /health", "Connection: Upgrade", "Upgrade: "+protocol).wantForwarded("Upgrade: "+protocol, "Connection: Upgrade")
	}
}

func TestAnExtendedConnectThatCarriesRequestsIsRefused(t *testing.T) {
	g := start(t, usual(t, route("/health", public)))
	for protocol, verdict := range map[string]string{"h2c": ambiguous, "websocket": passed, "webtransport": passed} {
		r := request("CONNECT /health")
		r.Proto, r.ProtoMajor = protocol, 3
		g.do(r).check(protocol, verdict)
	}
}
