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
	"github.com/authgate/authgate/test/harness"
)

func TestRealOpenIDProvider(t *testing.T) {
	t.Parallel()
	const audience = "https://api.test"
	port, web := testkit.Port(t), harness.NewHTTPClient(t, nil)
	issuer := "http://" + harness.Loopback(port)
	job := clientcredentials.Config{ClientID: "job", ClientSecret: rand.Text(), TokenURL: issuer + "/token", Scopes: []string{"read"}}
	harness.StartNode(t, "ready", []string{
		fmt.Sprintf("PORT=%d", port), "CLIENT_ID=" + job.ClientID, "CLIENT_SECRET=" + job.ClientSecret, "AUDIENCE=" + audience,
	}, "provider.js")
	newToken := func() string {
		issued, err := job.Token(context.WithValue(t.Context(), oauth2.HTTPClient, web))
		harness.Must(t, err)
		return issued.AccessToken
	}
	s := harness.StartServer(t, harness.Gateway("jwt {\nissuer "+issuer+"\naudience "+audience+"\n}\nroute /write {\nrequire scope write\n}"))
	s.Logs.Await(t, harness.KeysFetched)
	caller := harness.Identity{"Method": "jwt", "Source": "default", "User": "job", "Scopes": "read"}

	first := newToken()
	s.Get(t, "/", first).PassedAs(t, caller)
	s.Get(t, "/write", first).Refused(t, 403, "forbidden")

	response, err := web.Post(issuer+"/new-key", "", http.NoBody)
	harness.Must(t, err)
	harness.Must(t, response.Body.Close())
	s.Get(t, "/", newToken()).PassedAs(t, caller)
	s.Get(t, "/", first).Refused(t, 401, "invalid_credential")
}

// The other tests sign with the library that the gateway verifies with.
func TestKeysAndTokensOfAnotherLibrary(t *testing.T) {
	t.Parallel()
	algorithms := slices.DeleteFunc(testkit.Algorithms(), func(name string) bool { return strings.HasPrefix(name, "HS") })
	var made struct {
		Keys   json.RawMessage
		Tokens map[string]string
	}
	output := harness.RunNode(t, []string{"ALGORITHMS=" + strings.Join(algorithms, " "), "CLAIMS=" + harness.AsJSON(t, harness.AliceClaims())}, "sign.js")
	harness.Must(t, json.Unmarshal([]byte(output), &made))
	provider := harness.NewKeyServer(t, harness.Answering(harness.AsJSON(t, testkit.Claims{"keys": made.Keys})))
	s := harness.StartServer(t, harness.Gateway(harness.FetchingBlock(provider.URL, "")))
	s.Logs.Await(t, harness.KeysFetched)
	for _, name := range algorithms {
		t.Run(name, func(t *testing.T) { s.Get(t, "/", made.Tokens[name]).PassedAs(t, harness.Alice) })
	}
}
