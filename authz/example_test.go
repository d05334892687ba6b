package authz_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
)

func ExampleGateway_Middleware() {
	// "caddy authgate keygen" makes such a pair.
	const (
		key  = "58375a83da8546773e302bae3924cdb6.62939e857f53351813deb5b1260912fd"
		hash = "484beee5ddc87d6d668b5cd58bf7003303d716a8"
	)
	gateway, err := authz.New(&config.Gateway{
		APIKeys: []config.APIKey{{Name: "pipeline", Hashes: []string{hash}}},
	}, authz.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = gateway.Close() }()
	if err := gateway.Start(); err != nil {
		log.Fatal(err)
	}
	handler := gateway.Middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprintln(w, "hello,", authz.IdentityFrom(r.Context()).Source)
	}))

	for _, credential := range []string{key, "a-guess"} {
		request, response := httptest.NewRequest(http.MethodGet, "/events", nil), httptest.NewRecorder()
		request.Header.Set("Authorization", "Bearer "+credential)
		handler.ServeHTTP(response, request)
		fmt.Print(response.Code, " ", response.Body)
	}
	// Output:
	// 200 hello, pipeline
	// 401 {"error":"invalid_credential","error_description":"The credential is not valid."}
}
