package demo

import (
	"encoding/json"
	"net/http"
	"strings"
)

// echo answers with what an upstream learns about the caller.
func echo(w http.ResponseWriter, r *http.Request) {
	reply := struct {
		Request  string            `json:"request"`
		Identity map[string]string `json:"identity"`
	}{r.Method + " " + r.URL.Path, map[string]string{}}
	for name := range r.Header {
		if strings.HasPrefix(name, "X-Authgate-") {
			reply.Identity[name] = r.Header.Get(name)
		}
	}
	w.Header().Set("Content-Type", "application/json")
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	_ = encoder.Encode(reply) // fails only when the client has left
}
