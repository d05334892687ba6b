// An old service: it checks passwords, and has no notion of tokens.
package main

import (
	"cmp"
	"crypto/subtle"
	"encoding/json"
	"log"
	"net"
	"net/http"
	"os"
)

type account struct {
	ID          int    `json:"id"`
	Role        string `json:"role"`
	Communities []int  `json:"communities"`
	// A real service keeps a hash.
	password string
}

var accounts = map[string]account{
	"admin":  {ID: 1, Role: "Admin", Communities: []int{}, password: "admin-password"},
	"member": {ID: 2, Role: "Member", Communities: []int{7}, password: "member-password"},
}

// login answers 200 and names the account even when the password is wrong,
// which is why the Caddyfile needs "success".
func login(w http.ResponseWriter, r *http.Request) {
	user, known := accounts[r.PostFormValue("name")]
	matches := subtle.ConstantTimeCompare([]byte(user.password), []byte(r.PostFormValue("password"))) == 1
	answer(w, map[string]any{"ok": known && matches, "user": user})
}

func posts(w http.ResponseWriter, r *http.Request) {
	answer(w, []string{"Welcome to community " + r.PathValue("id")})
}

func statistics(w http.ResponseWriter, _ *http.Request) {
	answer(w, map[string]int{"accounts": len(accounts)})
}

func answer(w http.ResponseWriter, body any) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(body) // fails only when the client has left
}

func main() {
	http.HandleFunc("POST /login", login)
	http.HandleFunc("GET /communities/{id}/posts", posts)
	http.HandleFunc("GET /admin/statistics", statistics)
	listener, err := net.Listen("tcp", "127.0.0.1:"+cmp.Or(os.Getenv("SERVICE_PORT"), "4000"))
	if err != nil {
		log.Fatal(err)
	}
	log.Print("the service listens on ", listener.Addr())
	log.Fatal(http.Serve(listener, nil))
}
