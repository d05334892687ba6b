// A Go service that runs the gateway in its own process, without Caddy.
package main

import (
	"cmp"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"

	"go.uber.org/zap"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
)

var settings = &config.Gateway{
	APIKeys: []config.APIKey{{
		Name: "pipeline",
		// The hash of pipeline.key. Make your own with: caddy authgate keygen
		Hashes: []string{"484beee5ddc87d6d668b5cd58bf7003303d716a8"},
		Scopes: []string{"events:write"},
	}},
	Routes: []config.Route{
		{Paths: []string{"/health"}, Public: true},
		{Paths: []string{"/events"}, Require: []config.Rule{{Scopes: []string{"events:write"}}}},
		{Paths: []string{"/admin/*"}, Require: []config.Rule{{Roles: []string{"admin"}}}},
	},
}

func greet(w http.ResponseWriter, r *http.Request) {
	name := "stranger"
	if caller := authz.IdentityFrom(r.Context()); caller != nil {
		name = cmp.Or(caller.User, caller.Source)
	}
	_, _ = fmt.Fprintln(w, "hello,", name) // fails only when the client has left
}

func run() (err error) {
	logger, err := zap.NewProduction()
	if err != nil {
		return err
	}
	gateway, err := authz.New(settings, authz.Options{Logger: logger})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, gateway.Close()) }()
	if err := gateway.Start(); err != nil {
		return err
	}
	listener, err := net.Listen("tcp", "127.0.0.1:"+cmp.Or(os.Getenv("PORT"), "8080"))
	if err != nil {
		return err
	}
	log.Print("the service listens on ", listener.Addr())
	return http.Serve(listener, gateway.Middleware(http.HandlerFunc(greet)))
}

func main() { log.Fatal(run()) }
