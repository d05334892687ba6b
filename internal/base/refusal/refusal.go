// Package refusal owns the ways of saying no: statuses, codes and their form
// on the wire.
package refusal

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// Refusal is an answer to a client. Shared values are never changed: the
// methods return copies.
type Refusal struct {
	Status      int    `json:"-"`
	Code        string `json:"error"`
	Description string `json:"error_description"`
	// ErrorCode is the finer code of the connect endpoint.
	ErrorCode string `json:"errorCode,omitempty"`

	// Cause is for the operator alone: the actual values, and the fix.
	Cause string `json:"-"`

	retryAfter time.Duration
	// scope lists the scopes that the caller should ask for.
	scope, challenge string
	offersBasic      bool
	// metadata is the URL that describes the resource.
	metadata string
}

func kind(status int, code, description string) *Refusal {
	return &Refusal{Status: status, Code: code, Description: description}
}

// The kinds of refusal.
var (
	Ambiguous       = kind(http.StatusBadRequest, "ambiguous_request", "The request can be read in more than one way.")
	InvalidRequest  = kind(http.StatusBadRequest, "invalid_request", "The request is malformed.")
	Missing         = kind(http.StatusUnauthorized, "missing_credential", "This route needs a credential.")
	Invalid         = kind(http.StatusUnauthorized, "invalid_credential", "The credential is not valid.")
	JWTRequired     = kind(http.StatusUnauthorized, "jwt_required", "This route takes a JWT, not an API key.")
	NotAccepted     = kind(http.StatusUnauthorized, "credential_not_accepted", "This route does not accept this credential.")
	Expired         = kind(http.StatusUnauthorized, "token_expired", "The token has expired.")
	NotYetValid     = kind(http.StatusUnauthorized, "token_not_yet_valid", "The token is not valid yet.")
	WrongAudience   = kind(http.StatusUnauthorized, "wrong_audience", "The token is meant for another audience.")
	KeyExpired      = kind(http.StatusUnauthorized, "key_expired", "The API key has expired.")
	Revoked         = kind(http.StatusUnauthorized, "token_revoked", "The token has been revoked or replaced.")
	AlreadyRotated  = kind(http.StatusUnauthorized, "already_rotated", "The token has had its one successor.")
	Reused          = kind(http.StatusUnauthorized, "refresh_token_reused", "The refresh token has been used before.")
	BindingMismatch = kind(http.StatusNotAcceptable, "binding_mismatch", "The token is bound to another address, user agent or device.")
	BodyTooLarge    = kind(http.StatusRequestEntityTooLarge, "too_large", "The body may have 64 KiB at most.")
	NotFound        = kind(http.StatusNotFound, "not_found", "There is no such thing.")
	Forbidden       = kind(http.StatusForbidden, "forbidden", "The caller may not do this.")
	HeaderTooLarge  = kind(http.StatusRequestHeaderFieldsTooLarge, "too_large", "A credential may have 16 KiB at most.")
	TooEarly        = kind(http.StatusTooEarly, "too_early", "This request cannot come as early data; send it again.").Because("the request came as early data (0-RTT), whose address may be forged and which may be a replay; send it again after the handshake")
	RateLimited     = kind(http.StatusTooManyRequests, "rate_limited", "There are too many requests; try again later.").After(time.Second)
	Unavailable     = kind(http.StatusServiceUnavailable, "unavailable", "The credential cannot be checked now; try again later.").After(time.Second)
)

// Saying gives the client another description, which must be a sentence of
// ours in ASCII, without quotes.
func (r Refusal) Saying(description string) *Refusal {
	r.Description = description
	return &r
}

// Because adds the cause. Text from a request goes in as %.Nq, so that it is
// escaped and short.
func (r Refusal) Because(format string, args ...any) *Refusal {
	r.Cause = fmt.Sprintf(format, args...)
	return &r
}

// After says when to try again.
func (r Refusal) After(wait time.Duration) *Refusal {
	r.retryAfter = wait
	return &r
}

// As changes the status and the code, for a protocol with its own.
func (r Refusal) As(status int, code string) *Refusal {
	r.Status, r.Code = status, code
	return &r
}

// Coded adds the code of the connect endpoint.
func (r Refusal) Coded(errorCode string) *Refusal {
	r.ErrorCode = errorCode
	return &r
}

// Challenging asks for another scheme than Bearer.
func (r Refusal) Challenging(challenge string) *Refusal {
	r.challenge = challenge
	return &r
}

// OfferingBasic adds the challenge at which a browser asks for a password.
func (r Refusal) OfferingBasic() *Refusal {
	r.offersBasic = true
	return &r
}

// ForScope marks a refusal that one of these scopes would have avoided.
func (r Refusal) ForScope(scope string) *Refusal {
	r.scope = scope
	return &r
}

// LacksScope reports whether the refusal is one of [Refusal.ForScope].
func (r *Refusal) LacksScope() bool { return r.Status == http.StatusForbidden && r.scope != "" }

// ForResource makes the challenge name a resource's metadata, and the scopes to ask for.
func (r Refusal) ForResource(metadata string, scopes []string) *Refusal {
	r.metadata, r.scope = metadata, strings.Join(scopes, " ")
	return &r
}

func (r *Refusal) Error() string { return r.Code + ": " + r.Description }

// Is makes errors.Is compare codes.
func (r *Refusal) Is(target error) bool {
	other, ok := target.(*Refusal)
	return ok && other.Code == r.Code
}

// Clearer returns the refusal that tells a client more, or the earlier of two
// equals. earlier may be nil.
func Clearer(earlier, later *Refusal) *Refusal {
	if earlier == nil || later.clarity() > earlier.clarity() {
		return later
	}
	return earlier
}

func (r *Refusal) clarity() int {
	switch r.Code {
	case Invalid.Code:
		return 0
	case Unavailable.Code, RateLimited.Code:
		return 1
	case WrongAudience.Code: // another jwt block may be the one for this audience
		return 2
	}
	return 3
}

// SetHeaders sets all headers but those that describe the body.
func (r *Refusal) SetHeaders(h http.Header) {
	h.Set("Cache-Control", "no-store")
	if r.retryAfter > 0 {
		h.Set("Retry-After", strconv.FormatInt(int64((r.retryAfter+time.Second-1)/time.Second), 10))
	}
	if challenge := cmp.Or(r.challenge, r.bearerChallenge()); challenge != "" {
		h.Set("WWW-Authenticate", challenge)
	}
	if r.offersBasic {
		h.Add("WWW-Authenticate", `Basic realm="authgate", charset="UTF-8"`)
	}
}

func (r *Refusal) bearerChallenge() string {
	challenge := `Bearer realm="authgate"`
	switch {
	case r.Code == Missing.Code:
	case r.Status == http.StatusUnauthorized:
		challenge += `, error="invalid_token", error_description="` + r.Description + `"`
	case r.scope != "":
		challenge += `, error="insufficient_scope"`
	default:
		return ""
	}
	if r.scope != "" {
		challenge += ", scope=" + strconv.QuoteToASCII(r.scope)
	}
	if r.metadata != "" {
		challenge += `, resource_metadata="` + r.metadata + `"`
	}
	return challenge
}

// Write sends the refusal.
func (r *Refusal) Write(w http.ResponseWriter) {
	r.SetHeaders(w.Header())
	body, _ := json.Marshal(r) // strings always marshal
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Content-Length", strconv.Itoa(len(body)+1))
	w.WriteHeader(r.Status)
	_, _ = w.Write(append(body, '\n')) // fails only when the client has left
}

// StoreFault is the refusal of a request that needs a store which fails.
func StoreFault(err error) *Refusal {
	return Unavailable.Saying("The gateway cannot reach its store; try again later.").Because("the store fails: %v; bring it back", err)
}

// ExpiredAt is the refusal of a token that ended at end.
func ExpiredAt(end, now time.Time) *Refusal {
	return Expired.Because("the token expired %s ago, at %s; get a new one", Span(now.Sub(end)), end.UTC().Format(time.RFC3339))
}

// Span writes a length of time for people.
func Span(length time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case length >= 2*day:
		return fmt.Sprintf("%dd", length/day)
	case length >= 2*time.Hour:
		return fmt.Sprintf("%dh", length/time.Hour)
	case length >= 2*time.Minute:
		return fmt.Sprintf("%dm", length/time.Minute)
	}
	return fmt.Sprintf("%ds", length/time.Second)
}
