// Two programs in one: an app's backend, which holds the secret, and an ingest
// service that believes what its events say.
package main

import (
	"cmp"
	"io"
	"log"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"
)

// A real backend reads this from its environment.
const secret = "example-secret-of-the-backend"

var (
	gateway = "http://127.0.0.1:" + cmp.Or(os.Getenv("PORT"), "8080")
	client  = &http.Client{Timeout: 10 * time.Second}
)

// token is the backend. It takes everyone for alice; a real one takes the user
// from its own sign-in.
func token(w http.ResponseWriter, r *http.Request) {
	form := url.Values{"user_id": {"alice"}}
	request, err := http.NewRequestWithContext(r.Context(), http.MethodPost, gateway+"/auth/upgrade", strings.NewReader(form.Encode()))
	if err != nil {
		http.Error(w, "PORT is not a port", http.StatusInternalServerError)
		return
	}
	request.Header.Set("Authorization", "Bearer "+secret)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	reply, err := client.Do(request)
	if err != nil {
		http.Error(w, "the gateway is out of reach", http.StatusBadGateway)
		return
	}
	defer func() { _ = reply.Body.Close() }()
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(reply.StatusCode)
	_, _ = io.Copy(w, reply.Body) // fails only when one side has left
}

// ingest is the service. In place of storing events, it answers with them.
func ingest(w http.ResponseWriter, r *http.Request) {
	events, err := io.ReadAll(r.Body)
	if err != nil {
		http.Error(w, "the body was cut off", http.StatusBadRequest)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(events) // fails only when the client has left
}

func main() {
	http.HandleFunc("POST /backend/token", token)
	http.HandleFunc("POST /ingest/events", ingest)
	listener, err := net.Listen("tcp", "127.0.0.1:"+cmp.Or(os.Getenv("SERVICE_PORT"), "4000"))
	if err != nil {
		log.Fatal(err)
	}
	log.Print("the service listens on ", listener.Addr())
	log.Fatal(http.Serve(listener, nil))
}
