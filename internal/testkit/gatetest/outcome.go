package gatetest

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"golang.org/x/net/http/httpguts"
)

// Outcome is what became of a request.
type Outcome struct {
	*httptest.ResponseRecorder
	T    testing.TB
	Line string
	// Forwarded is nil if the upstream was not called.
	Forwarded *http.Request
}

// The usual verdicts.
const (
	Passed      = "passed"
	Ambiguous   = "400 ambiguous_request"
	Missing     = "401 missing_credential"
	Invalid     = "401 invalid_credential"
	Expired     = "401 token_expired"
	JWTRequired = "401 jwt_required"
	NotAccepted = "401 credential_not_accepted"
	Forbidden   = "403 forbidden"
	RateLimited = "429 rate_limited"
	Unavailable = "503 unavailable"
)

// Verdict is Passed, or else the gateway's own status and error code.
func (o Outcome) Verdict() string {
	if o.Forwarded != nil {
		return Passed
	}
	var body struct{ Error string }
	_ = json.Unmarshal(o.Body.Bytes(), &body) // not every answer has a body
	return strings.TrimSpace(fmt.Sprint(o.Code, " ", body.Error))
}

// Want ends the test unless the verdict is this one.
func (o Outcome) Want(verdict string) Outcome {
	o.T.Helper()
	if got := o.Verdict(); got != verdict {
		o.T.Fatalf("%s: got %s, want %s", o.Line, got, verdict)
	}
	return o
}

// WantStatus expects this status from the gateway itself.
func (o Outcome) WantStatus(status int) {
	o.T.Helper()
	if o.Forwarded != nil || o.Code != status {
		o.T.Fatalf("%s: got %s, want %d", o.Line, o.Verdict(), status)
	}
}

// Check is Want for a row of a table: the test goes on.
func (o Outcome) Check(row, verdict string) {
	o.T.Helper()
	if got := o.Verdict(); got != verdict {
		o.T.Errorf("%s (%s): got %s, want %s", o.Line, row, got, verdict)
	}
}

// WantForwarded checks that the request passed with these headers. One without
// a value must be absent.
func (o Outcome) WantForwarded(headers ...string) Outcome {
	o.T.Helper()
	o.Want(Passed).wantIn(o.Forwarded.Header, headers)
	return o
}

// SentHeader is the response's header as the client got it.
func (o Outcome) SentHeader() http.Header { return o.Result().Header }

// WantHeaders is WantForwarded for the response.
func (o Outcome) WantHeaders(headers ...string) {
	o.T.Helper()
	o.wantIn(o.SentHeader(), headers)
}

func (o Outcome) wantIn(h http.Header, headers []string) {
	o.T.Helper()
	for _, header := range headers {
		name, value, present := strings.Cut(header, ": ")
		if got := h.Values(name); present && (len(got) != 1 || got[0] != value) || !present && got != nil {
			o.T.Errorf("%s: %s is %q, want %q", o.Line, name, got, value)
		}
	}
}

// WantUnstamped expects a request that passed, and no token in its response.
func (o Outcome) WantUnstamped() { o.T.Helper(); o.Want(Passed).WantHeaders("Authorization") }

// WantWithheld expects a 503 in the place of the upstream's success.
func (o Outcome) WantWithheld() {
	o.T.Helper()
	o.Want(Passed)
	o.Forwarded = nil
	o.Want(Unavailable).WantHeaders("Set-Cookie", "Authorization", "Cache-Control: no-store")
}

// WantValidValues expects header values that are safe to send.
func WantValidValues(t *testing.T, h http.Header) {
	for name, values := range h {
		if !httpguts.ValidHeaderFieldValue(values[0]) {
			t.Fatalf("%s is %q", name, values)
		}
	}
}
