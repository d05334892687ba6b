package caddymodule

import (
	"slices"
	"strings"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp"
	"go.uber.org/zap"
)

// warnOfDroppedHeaders names the credential headers that Caddy removes before
// any handler runs. It is no error, since an earlier handler may set one.
func (h *Handler) warnOfDroppedHeaders(server *caddyhttp.Server, log *zap.Logger) {
	if server == nil {
		return
	}
	for _, from := range h.From {
		if option := optionToKeep(server, from.Header); option != "" {
			log.Warn("from header " + from.Header + ": Caddy drops headers with _ or . in their name, so no credential would arrive: " +
				"add `" + option + " " + from.Header + "` to the servers block, or use a name with - instead")
		}
	}
}

// optionToKeep returns the server option in which a header is missing, if any.
func optionToKeep(server *caddyhttp.Server, name string) string {
	underscore, dot := strings.Contains(name, "_"), strings.Contains(name, ".")
	covers := func(entry string) bool {
		// Caddy lets no wildcard cover a name that has both.
		if prefix, wildcard := strings.CutSuffix(entry, "*"); wildcard {
			return underscore != dot && strings.HasPrefix(strings.ToLower(name), strings.ToLower(prefix))
		}
		return strings.EqualFold(entry, name)
	}
	switch {
	case underscore && slices.ContainsFunc(server.ExpectedUnderscoreHeaders, covers), dot && slices.ContainsFunc(server.ExpectedDotHeaders, covers):
		return ""
	case underscore:
		return "expected_underscore_headers"
	case dot:
		return "expected_dot_headers"
	}
	return ""
}
