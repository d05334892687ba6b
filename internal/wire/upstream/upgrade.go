package upstream

import (
	"net/http"
	"slices"
	"strings"
	"unicode"
)

// httpProtocols start the names of protocols in which a client sends further
// requests. Behind a proxy's 101, nobody would judge those.
var httpProtocols = []string{"h2", "h3", "http", "spdy", "tls", "ssl", "quic"}

// CarriesHTTP reports whether some server could find such a protocol in an
// Upgrade header. Servers compare loosely, so this does too.
func CarriesHTTP(protocols string) bool {
	if strings.EqualFold(protocols, "websocket") {
		return false
	}
	if strings.ContainsFunc(protocols, func(c rune) bool { return c > unicode.MaxASCII }) {
		return true
	}
	protocols = strings.ToLower(protocols)
	for word := range strings.FieldsFuncSeq(protocols, func(c rune) bool { return !unicode.IsLetter(c) && !unicode.IsDigit(c) }) {
		if strings.Contains(word, "h2c") || slices.ContainsFunc(httpProtocols, func(start string) bool { return strings.HasPrefix(word, start) }) {
			return true
		}
	}
	return false
}

// dropUpgrade makes a request a plain one.
func dropUpgrade(header http.Header) {
	delete(header, "Upgrade")
	delete(header, "Http2-Settings")
	dropConnectionOptions(header, func(option string) bool {
		return strings.EqualFold(option, "upgrade") || strings.EqualFold(option, "http2-settings")
	})
}

func dropConnectionOptions(header http.Header, unwanted func(option string) bool) {
	options := slices.DeleteFunc(strings.Split(strings.Join(header["Connection"], ","), ","), func(option string) bool {
		option = strings.TrimSpace(option)
		return option == "" || unwanted(option)
	})
	if len(options) == 0 {
		delete(header, "Connection")
		return
	}
	header["Connection"] = []string{strings.TrimSpace(strings.Join(options, ","))}
}
