package caddymodule

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/caddyserver/caddy/v2"
	"github.com/spf13/cobra"

	"github.com/authgate/authgate/authz"
	"github.com/authgate/authgate/config"
	"github.com/authgate/authgate/internal/cli/explain"
	"github.com/authgate/authgate/internal/cli/terminal"
)

type explainFlags struct {
	config, adapter, from, clientIP string
	headers                         []string
}

func explainCommand() *cobra.Command {
	var f explainFlags
	cmd := &cobra.Command{
		Use:   "explain <METHOD> <path or URL>",
		Short: "Says why a request is allowed or refused",
		Long: `Judges one request as the config's gateway would, with the credential on
standard input, and shows each step and the verdict with its cause and fix.
A full URL picks one of several sites.

Run it in the server's folder and environment. It changes nothing. It fetches
the issuers' keys, reads sessions and revocations from the running server if
there is one, and says what it could not check. It exits with 0 only if the
request is allowed.`,
		Example: `  caddy authgate explain --config Caddyfile GET /api/orders < token.txt
  echo "$KEY" | caddy authgate explain POST https://api.example.com/ingest/events
  caddy authgate explain --client-ip 203.0.113.7 -H 'X-Device-Id: d1' GET /events < token.txt`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 2 {
				return errors.New("give a method and a path, as in GET /api/orders; the credential goes on standard input")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			report, err := f.explain(cmd, args[0], args[1])
			if err != nil {
				return errors.New(terminal.Printable(err.Error()))
			}
			if err := printResult(cmd, report.Escaped()); err != nil || report.Allowed {
				return err
			}
			cmd.SilenceErrors = true // the report has said it
			return errors.New("not allowed")
		},
	}
	addConfigFlags(cmd, &f.config, &f.adapter)
	cmd.Flags().StringArrayVarP(&f.headers, "header", "H", nil, "a request header, as `'Name: value'`; repeatable")
	cmd.Flags().StringVar(&f.clientIP, "client-ip", "", "the client's `address`; without it, no binding is checked")
	cmd.Flags().StringVar(&f.from, "from", "", "send the credential in the header, query or cookie of this `name` (default: the first from line)")
	addAddressFlag(cmd)
	return cmd
}

func (f *explainFlags) explain(cmd *cobra.Command, method, target string) (*explain.Report, error) {
	r, err := explain.NewRequest(method, target, f.headers, f.clientIP)
	if err != nil {
		return nil, err
	}
	if f.config == "-" {
		return nil, errors.New("standard input is for the credential: give --config a file")
	}
	loaded, layout, err := readLayout(f.config, f.adapter)
	if err != nil {
		return nil, err
	}
	sites := loaded.sites(layout)
	if len(sites) == 0 && len(layout.faults) > 0 {
		return nil, layout.faults[0]
	}
	server, err := explain.Aim(r, sites)
	if err != nil {
		return nil, err
	}
	adminGet, err := loaded.adminGet(cmd)
	if err != nil {
		return nil, err
	}
	way := walk{server: loaded.Apps.HTTP.Servers[server], routes: layout.servers[server], handlers: layout.handlers}
	if err := f.placeCredential(cmd, way, r); err != nil {
		return nil, err
	}
	return judge(way, r, adminGet)
}

func (c *idleConfig) adminGet(cmd *cobra.Command) (func(uri string) ([]byte, error), error) {
	if c.Admin.Disabled && !cmd.Flags().Changed(addressFlag) {
		// Whatever answers at the default address is another server.
		return func(string) ([]byte, error) { return nil, errors.New("the config has admin off") }, nil
	}
	client, err := adminClient(cmd, caddy.NewReplacer().ReplaceKnown(c.Admin.Listen, ""), usualPatience)
	if err != nil {
		return nil, err
	}
	return client.Get, nil
}

// placeCredential puts standard input where the first gateway looks for it.
func (f *explainFlags) placeCredential(cmd *cobra.Command, way walk, r *http.Request) error {
	credential, err := explain.ReadCredential(cmd.InOrStdin())
	switch {
	case err != nil:
		return err
	case credential == "" && f.from != "":
		return errors.New("--from places the credential on standard input, and there is none: pipe it in")
	case credential == "":
		return nil
	}
	var from []config.From
	way.report = new(explain.Report)
	way.judge = func(first *Handler, _ *http.Request) (bool, error) { from = first.From; return false, nil }
	if err := way.follow(r); err != nil {
		return err
	}
	return explain.Place(r, credential, from, f.from)
}

// judge asks each gateway on the request's way, until one refuses.
func judge(way walk, r *http.Request, adminGet func(string) ([]byte, error)) (*explain.Report, error) {
	var log explain.Log
	report := &explain.Report{Request: explain.Describe(r)}
	way.report = report
	way.judge = func(h *Handler, r *http.Request) (bool, error) {
		e, err := authz.Explain(&h.Gateway, authz.Options{Logger: log.Logger(), DataDir: caddy.AppDataDir(), Neighbours: h.neighbours}, adminGet, r)
		if err != nil {
			return false, fmt.Errorf("the gateway does not load here, where it needs the server's variables and files: %w", err)
		}
		report.Add(*e)
		return e.GoesOn(), nil
	}
	switch err := way.follow(r); {
	case err != nil:
		return nil, err
	case !report.Judged() && way.answeredBy != "":
		return nil, fmt.Errorf("%s answers this request before any gateway sees it: to protect it, put authgate in front", way.answeredBy)
	case !report.Judged():
		return nil, errors.New("no route of Caddy's leads this request to a gateway: check the host and the path")
	}
	report.Logged = log.Lines()
	return report, nil
}
