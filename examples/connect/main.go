// Two programs in one: an app's backend, which holds the secret, and a service
// at which the app's users connect their sources.
package main

import (
	"cmp"
	"encoding/json"
	"io"
	"log"
	"net"
	"net/http"
	"net/url"
	"os"
	"sync"
	"time"
)

// A real backend reads this from its environment.
const secret = "example-secret-of-the-backend"

var (
	gateway = "http://127.0.0.1:" + cmp.Or(os.Getenv("PORT"), "8080")
	client  = &http.Client{Timeout: 10 * time.Second}
)

// token is the backend. It believes the form; a real one takes the user from
// its own sign-in.
func token(w http.ResponseWriter, r *http.Request) {
	form := url.Values{
		"client_id": {"health"}, "client_secret": {secret}, "type": {"id"},
		"client_user_id": {r.PostFormValue("user")}, "client_user_email": {r.PostFormValue("email")},
	}
	reply, err := client.PostForm(gateway+"/auth/connect/token", form)
	if err == nil && reply.StatusCode == http.StatusNotFound { // the user has not connected yet
		_ = reply.Body.Close()
		form.Set("type", "session")
		reply, err = client.PostForm(gateway+"/auth/connect/token", form)
	}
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

// sources is the service. It knows users by the human_id that the gateway sends.
type sources struct {
	mu     sync.Mutex
	byUser map[string][]string
}

func (s *sources) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	user, name := r.Header.Get("X-Authgate-User"), r.PostFormValue("name")
	s.mu.Lock()
	defer s.mu.Unlock()
	if r.Method == http.MethodPost {
		if name == "" {
			http.Error(w, "name the source", http.StatusBadRequest)
			return
		}
		s.byUser[user] = append(s.byUser[user], name)
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(map[string]any{"human_id": user, "sources": s.byUser[user]}) // fails only when the client has left
}

func main() {
	http.HandleFunc("POST /backend/token", token)
	http.Handle("/sources", &sources{byUser: map[string][]string{}})
	listener, err := net.Listen("tcp", "127.0.0.1:"+cmp.Or(os.Getenv("SERVICE_PORT"), "4000"))
	if err != nil {
		log.Fatal(err)
	}
	log.Print("the service listens on ", listener.Addr())
	log.Fatal(http.Serve(listener, nil))
}
