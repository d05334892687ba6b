package response

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

// ForbidCaching keeps every cache from storing a response.
func ForbidCaching(h http.Header) {
	dropCDNHeaders(h)
	delete(h, "Expires")
	h.Set("Cache-Control", "no-store")
}

// MakePrivate keeps shared caches from storing a response. What it says to the
// client's own cache stays.
func MakePrivate(h http.Header) {
	dropCDNHeaders(h)
	value := "private"
	for _, line := range h["Cache-Control"] {
		for line != "" {
			var directive string
			if directive, line = cutDirective(line); directive != "" && !allowsSharing(directive) {
				value += ", " + directive
			}
		}
	}
	h.Set("Cache-Control", value)
}

// dropCDNHeaders removes the headers that CDNs prefer to Cache-Control.
func dropCDNHeaders(h http.Header) {
	for name := range h {
		if isCDNHeader(name) {
			delete(h, name)
		}
	}
}

func isCDNHeader(name string) bool {
	return strings.HasSuffix(name, "-Cache-Control") || name == "Surrogate-Control" || name == "Edge-Control" || name == "X-Accel-Expires"
}

// AllowsCaching reports whether a cache may store a response, and whether a shared one
// may. header is the line that says so, unless it is for want of one.
func AllowsCaching(h http.Header) (header string, stored, shared bool) {
	for _, name := range slices.Sorted(maps.Keys(h)) {
		value := strings.Join(h[name], ", ")
		if (name == "Cache-Control" || isCDNHeader(name)) && !strings.Contains(value, "no-store") && value != "0" && !shared {
			header, stored, shared = name+" "+strconv.Quote(value), true, !strings.Contains(value, "private")
		}
	}
	if h["Cache-Control"] == nil {
		return header, true, true
	}
	return header, stored, shared
}

// allowsSharing counts private too, which with a list of headers frees the rest.
func allowsSharing(directive string) bool {
	name, _, _ := strings.Cut(directive, "=")
	name = strings.TrimSpace(name)
	return strings.EqualFold(name, "public") || strings.EqualFold(name, "s-maxage") || strings.EqualFold(name, "private")
}

// cutDirective cuts at the first comma outside a pair of quotes.
func cutDirective(line string) (directive, rest string) {
	for i := 0; i < len(line); i++ {
		switch line[i] {
		case '"':
			i += 1 + strings.IndexByte(line[i+1:], '"')
		case ',':
			return strings.TrimSpace(line[:i]), line[i+1:]
		}
	}
	return strings.TrimSpace(line), ""
}
