package admin

import (
	"net/url"
	"regexp"
)

// headerForm has only the escapes that X-Authgate-User uses.
var headerForm = regexp.MustCompile(`^(%20)?([^%]|%(25|7F|[0189A-F][0-9A-F]))*(%20)?$`)

// usersMeant returns the ids that an operator may mean, who has copied one from
// a token or else from the upstream's header, where it is percent-encoded.
func usersMeant(id string) []string {
	if decoded, err := url.PathUnescape(id); err == nil && decoded != id && headerForm.MatchString(id) {
		return []string{id, decoded}
	}
	return []string{id}
}
