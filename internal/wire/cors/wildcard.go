package cors

import (
	"slices"
	"strings"
)

// wildcard is an origin on both sides of its *.
type wildcard struct{ before, after string }

func (w wildcard) covers(origin string) bool {
	rest, starts := strings.CutPrefix(origin, w.before)
	label, ends := strings.CutSuffix(rest, w.after)
	return starts && ends && label != "" && strings.Trim(label, "abcdefghijklmnopqrstuvwxyz0123456789-_") == ""
}

// lists reports whether an origin may call, and whether with cookies. Those are
// for origins named in full, since whoever gets a subdomain could use them.
func (p *Policy) lists(origin string) (mayCall, withCookies bool) {
	if slices.Contains(p.named, origin) {
		return true, true
	}
	return slices.ContainsFunc(p.wildcards, func(w wildcard) bool { return w.covers(origin) }), false
}
