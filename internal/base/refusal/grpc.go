package refusal

import (
	"net/http"
	"slices"
	"strings"
)

// askingHeaders are how a proxy describes the request on whose behalf it asks.
var askingHeaders = []string{"X-Forwarded-Method", "X-Forwarded-Uri", "X-Original-Method", "X-Original-Uri"}

// IsGRPC reports whether a request is a gRPC call. Such a call's refusal has the
// status 200, which a proxy that only asks for a verdict would take for a yes.
func IsGRPC(r *http.Request) bool {
	rest, found := strings.CutPrefix(r.Header.Get("Content-Type"), "application/grpc")
	return found && (rest == "" || rest[0] == '+' || rest[0] == ';') && r.Method == http.MethodPost && r.ProtoMajor >= 2 &&
		!slices.ContainsFunc(askingHeaders, func(name string) bool { return r.Header[name] != nil })
}

// Answer sends the refusal in the form that the request's client reads.
func (r *Refusal) Answer(w http.ResponseWriter, to *http.Request) {
	if !IsGRPC(to) {
		r.Write(w)
		return
	}
	// A header without a body is what gRPC calls Trailers-Only.
	h := w.Header()
	r.SetHeaders(h)
	h.Set("Content-Type", "application/grpc")
	h.Set("Grpc-Status", grpcStatus(r.Status))
	h.Set("Grpc-Message", strings.ReplaceAll(r.Error(), "%", "%25"))
	w.WriteHeader(http.StatusOK)
}

// grpcStatus is the code that clients make of an HTTP status by themselves, so
// that they retry the same refusals in either form.
func grpcStatus(status int) string {
	const unknown, permissionDenied, unimplemented, internal, unavailable, unauthenticated = "2", "7", "12", "13", "14", "16"
	switch status {
	case http.StatusBadRequest:
		return internal
	case http.StatusUnauthorized:
		return unauthenticated
	case http.StatusForbidden:
		return permissionDenied
	case http.StatusNotFound:
		return unimplemented
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		return unavailable
	}
	return unknown
}
