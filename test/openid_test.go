package test

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/authgate/authgate/internal/testkit"
)

func TestRealOpenIDProvider(t *testing.T) {
	t.Parallel()
	const audience = "https://api.test"
	port, web := testkit.Port(t), newHTTPClient(t, nil)
	issuer := "http://" + loopback(port)
	job := clientcredentials.Config{ClientID: "job", ClientSecret: rand.Text(), TokenURL: issuer + "/token", Scopes: []string{"read"}}
	startNode(t, "ready", []string{
		fmt.Sprintf("PORT=%d", port), "CLIENT_ID=" + job.ClientID, "CLIENT_SECRET=" + job.ClientSecret, "AUDIENCE=" + audience,
	}, "provider.js")
	newToken := func() string {
		issued, err := job.Token(context.WithValue(t.Context(), oauth2.HTTPClient, web))
		must(t, err)
		return issued.AccessToken
	}
	s := startServer(t, gateway("jwt {\nissuer "+issuer+"\naudience "+audience+"\n}\nroute /write {\nrequire scope write\n}"))
	s.logs.await(t, keysFetched)
	caller := identity{"Method": "jwt", "Source": "default", "User": "job", "Scopes": "read"}

	first := newToken()
	s.get(t, "/", first).passedAs(t, caller)
	s.get(t, "/write", first).refused(t, 403, "forbidden")

	response, err := web.Post(issuer+"/new-key", "", http.NoBody)
	must(t, err)
	must(t, response.Body.Close())
	s.get(t, "/", newToken()).passedAs(t, caller)
	s.get(t, "/", first).refused(t, 401, "invalid_credential")
}

// The other tests sign with the library that the gateway verifies with.
func TestKeysAndTokensOfAnotherLibrary(t *testing.T) {
	t.Parallel()
	algorithms := slices.DeleteFunc(testkit.Algorithms(), func(name string) bool { return strings.HasPrefix(name, "HS") })
	var made struct {
		Keys   json.RawMessage
		Tokens map[string]string
	}
	output := runNode(t, []string{"ALGORITHMS=" + strings.Join(algorithms, " "), "CLAIMS=" + asJSON(t, aliceClaims())}, "sign.js")
	must(t, json.Unmarshal([]byte(output), &made))
	provider := newKeyServer(t, answering(asJSON(t, testkit.Claims{"keys": made.Keys})))
	s := startServer(t, gateway(fetchingBlock(provider.url, "")))
	s.logs.await(t, keysFetched)
	for _, name := range algorithms {
		t.Run(name, func(t *testing.T) { s.get(t, "/", made.Tokens[name]).passedAs(t, alice) })
	}
}
