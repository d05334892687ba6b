package response

import (
	"net/http"
	"slices"
	"strings"
)

// ExposeHeaders lists the response headers that a page may read.
const ExposeHeaders = "Access-Control-Expose-Headers"

// AddToList adds to a comma-separated header the items that it lacks.
func AddToList(h http.Header, name string, items ...string) {
	var list []string
	for _, line := range h[name] {
		for item := range strings.SplitSeq(line, ",") {
			list = append(list, strings.TrimSpace(item))
		}
	}
	for _, item := range items {
		if !slices.ContainsFunc(list, func(have string) bool { return strings.EqualFold(have, item) }) {
			list = append(list, item)
		}
	}
	h[name] = []string{strings.Join(list, ", ")}
}

// Stamp puts a token in a response, and keeps every cache from storing it.
func Stamp(h http.Header, token string) {
	ForbidCaching(h)
	h.Set("Authorization", "Bearer "+token)
	AddToList(h, ExposeHeaders, "Authorization")
}
