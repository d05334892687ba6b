package refusal

import "net/http"

// SkipBody readies the answer to a request whose body nobody will read. A client
// that sent "Expect: 100-continue" holds the body back, and net/http waits for
// it if a host has wrapped r.Body, as Caddy has, unless the connection ends.
func SkipBody(w http.ResponseWriter, r *http.Request) {
	// Later versions do not wait, and there the header would end other requests too.
	if r.ProtoMajor == 1 && r.ContentLength != 0 && len(r.Header["Expect"]) > 0 {
		w.Header().Set("Connection", "close")
	}
}
