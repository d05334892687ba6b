package cors

import (
	"bytes"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/authgate/authgate/internal/wire/upstream"
)

// Preflight returns r as it is to be judged, and whether it is what a browser
// sends before a call. Without the cors option no request is.
func (p *Policy) Preflight(r *http.Request) (*http.Request, bool) {
	if r.Method != http.MethodOptions || !p.Answers() && !p.Delegates() ||
		r.Header.Get("Origin") == "" || r.Header.Get("Access-Control-Request-Method") == "" {
		return r, false
	}
	bare := *r
	Disarm(&bare)
	// A browser repeats the URL of its call, but none of the headers.
	if len(upstream.OtherMethods(&bare)) > 0 || hasBody(r) {
		return r, false
	}
	return &bare, true
}

// hasBody has to read over HTTP/3, whose headers do not say that nothing
// follows. It puts back what it has read.
func hasBody(r *http.Request) bool {
	if r.ContentLength >= 0 || r.ProtoMajor < 3 {
		return r.ContentLength != 0
	}
	first := make([]byte, 1)
	n, err := io.ReadFull(r.Body, first)
	if n > 0 {
		r.Body = struct {
			io.Reader
			io.Closer
		}{io.MultiReader(bytes.NewReader(first), r.Body), r.Body}
	}
	return err != io.EOF
}

// Disarm leaves nothing in a preflight that an upstream could act on.
func Disarm(r *http.Request) {
	r.Body, r.ContentLength, r.Trailer = http.NoBody, 0, nil
	if query := WithoutMethod(r.URL.RawQuery); query != r.URL.RawQuery {
		// The URL may be shared with a copy of the request.
		stripped := *r.URL
		stripped.RawQuery = query
		r.URL, r.RequestURI = &stripped, stripped.RequestURI()
	}
}

// WithoutMethod removes from a query all that an upstream could take for the method.
func WithoutMethod(query string) string {
	return strings.Join(slices.DeleteFunc(strings.Split(query, "&"), func(parameter string) bool {
		return len(upstream.OtherMethods(&http.Request{URL: &url.URL{RawQuery: parameter}})) > 0
	}), "&")
}
