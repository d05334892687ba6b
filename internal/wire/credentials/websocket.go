package credentials

import (
	"iter"
	"net/http"
	"strings"

	"github.com/authgate/authgate/internal/base/headername"
)

const (
	protocolHeader = "Sec-Websocket-Protocol"
	// marker is the subprotocol that a credential follows.
	marker = "bearer"
)

// isHandshake covers HTTP/1.1's upgrade, and the CONNECT of HTTP/2 and HTTP/3.
func isHandshake(r *http.Request) bool {
	if r.Method == http.MethodConnect {
		return r.Header.Get(":protocol") == "websocket" || r.Proto == "websocket"
	}
	return r.Method == http.MethodGet && strings.EqualFold(r.Header.Get("Upgrade"), "websocket")
}

// protocols yields each offered subprotocol, and whether it follows the marker.
func protocols(lines []string) iter.Seq2[string, bool] {
	return func(yield func(string, bool) bool) {
		marked := false
		for _, line := range lines {
			for item := range strings.SplitSeq(line, ",") {
				if item = trim(item); item == "" {
					continue
				}
				if !yield(item, marked) {
					return
				}
				marked = isMarker(item)
			}
		}
	}
}

func isMarker(protocol string) bool { return strings.EqualFold(protocol, marker) }

func readProtocols(r *http.Request) (credential string, markers int) {
	lines := r.Header[protocolHeader]
	if lines == nil || !isHandshake(r) {
		return "", 0
	}
	for protocol, marked := range protocols(lines) {
		if isMarker(protocol) {
			markers++
		} else if marked {
			credential = protocol
		}
	}
	return credential, markers
}

// stripProtocols also removes the header's other spellings, which CGI would merge with it.
func (s *Source) stripProtocols(header http.Header) {
	var kept []string
	for protocol, marked := range protocols(header[protocolHeader]) {
		if !marked && !isMarker(protocol) {
			kept = append(kept, protocol)
		}
	}
	for name := range header {
		if headername.Is(name, s.folded) {
			delete(header, name)
		}
	}
	if kept != nil {
		header[protocolHeader] = []string{strings.Join(kept, ", ")}
	}
}

// OfferedMarker returns the marker as a handshake spells it, or nothing. It
// must be asked before the request is stripped.
func (sources Sources) OfferedMarker(r *http.Request) string {
	if sources.Find(WebSocket, protocolHeader) != nil && isHandshake(r) {
		for protocol := range protocols(r.Header[protocolHeader]) {
			if isMarker(protocol) {
				return protocol
			}
		}
	}
	return ""
}

// ChooseProtocol answers with offered unless the upstream has chosen a
// subprotocol: a browser that has offered some hangs up if it gets none.
func ChooseProtocol(response http.Header, offered string) {
	for name, values := range response {
		// Caddy's proxy spells the name as the RFC does, not as net/http does.
		if strings.EqualFold(name, protocolHeader) {
			if len(values) > 0 && values[0] != "" {
				return
			}
			delete(response, name)
		}
	}
	response["Sec-WebSocket-Protocol"] = []string{offered}
}
