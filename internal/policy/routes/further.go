package routes

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/base/pathpattern"
	"github.com/authgate/authgate/internal/base/refusal"
)

// Other is another path that a request is acted on under: one that a rewrite
// gives it, a folder's index file, or what PHP makes of it.
type Other struct {
	Method, Path, RawPath string
	// Instead is set if the service routes by this path in place of the judged
	// one. It then needs what a request for it would, even where it has no route.
	Instead bool
}

// Further returns the route of another path of a request that has matched
// judged, if the request must pass that too.
func (t *Table) Further(r *http.Request, judged Match, other Other) (m Match, applies bool, refused *refusal.Refusal) {
	if m, refused = t.FindAt(r, other.Method, &url.URL{Path: other.Path, RawPath: other.RawPath}); refused != nil {
		return m, false, refused
	}
	switch {
	case m.sameRoute(judged):
		return m, other.Instead && !m.sameParams(judged), nil
	case other.Instead:
		return m, true, nil
	case m.Entry == nil || !slices.ContainsFunc(m.Entry.pattern.Segments, isLiteral):
		// A route such as /:page was not written with /index.php in mind.
		return m, false, nil
	case len(other.Path) < len(judged.path) && hasSuffixFold(judged.path, other.Path):
		return m, true, nil // the client wrote all of it, below the route that was judged
	}
	// A route that covers the judged path too has an exception for it.
	overruled := m.Entry.Covers(judged.path) && (m.Closed || other.Method == r.Method)
	return m, !overruled, nil
}

func isLiteral(segment pathpattern.Segment) bool { return segment.Param == "" }

func hasSuffixFold(judged, path string) bool {
	return strings.EqualFold(strings.ReplaceAll(judged[len(judged)-len(path):], separator, "/"), path)
}

// Covers reports whether the route's pattern takes in a decoded path, whichever
// route wins there.
func (e *Entry) Covers(path string) bool {
	for _, want := range e.pattern.Segments {
		if len(path) <= 1 {
			return false
		}
		var segment string
		if segment, path = nextSegment(path); want.Param == "" && !strings.EqualFold(segment, want.Literal) {
			return false
		}
	}
	return e.pattern.Below || len(path) <= 1
}

// BehindFrontScript chooses the route of a request that Caddy has rewritten to
// the one script that serves all paths. The script routes by the path that was
// asked for, and being open itself does not open the others.
func BehindFrontScript(asked, script Match) Match {
	if asked.Entry == nil && script.Entry != nil && !script.isOpen() {
		return script
	}
	return asked
}
