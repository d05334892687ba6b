package cli

import (
	"errors"
	"net/http"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/authgate/authgate/internal/cli/explain"
	"github.com/authgate/authgate/internal/policy/site"
)

type explainFlags struct {
	config, adapter, from, clientIP string
	headers                         []string
}

func explainCommand(caddy Caddy) *cobra.Command {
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
		Args: exactly(2, "give a method and a path, as in GET /api/orders; the credential goes on standard input"),
		RunE: func(cmd *cobra.Command, args []string) error {
			report, err := f.explain(caddy, cmd, args[0], args[1])
			if err != nil {
				return printable(err)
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
	cmd.Flags().StringVar(&f.from, "from", "", "send the credential in the header, query or cookie of this `name`, or as basic or websocket (default: the first from line)")
	addAddressFlag(cmd)
	return cmd
}

func (f *explainFlags) explain(caddy Caddy, cmd *cobra.Command, method, target string) (*explain.Report, error) {
	r, err := explain.NewRequest(method, target, f.headers, f.clientIP)
	if err != nil {
		return nil, err
	}
	if f.config == "-" {
		return nil, errors.New("standard input is for the credential: give --config a file")
	}
	loaded, err := caddy.Read(f.config, f.adapter)
	if err != nil {
		return nil, err
	}
	if len(loaded.Addresses) == 0 && len(loaded.Faults) > 0 {
		return nil, loaded.Faults[0]
	}
	name, err := explain.Aim(r, loaded.Addresses)
	if err != nil {
		return nil, err
	}
	adminGet, err := adminGetter(caddy, cmd, loaded)
	if err != nil {
		return nil, err
	}
	server := loaded.Servers[name]
	if err := f.placeCredential(cmd, server, r); err != nil {
		return nil, err
	}
	return server.Explain(r, func(g *site.Gateway, r *http.Request, log *zap.Logger) (*explain.Verdict, error) {
		return loaded.Explain(g, r, log, adminGet)
	})
}

func adminGetter(caddy Caddy, cmd *cobra.Command, loaded *Config) (func(uri string) ([]byte, error), error) {
	if loaded.AdminOff && !cmd.Flags().Changed(addressFlag) {
		// Whatever answers at the default address is another server.
		return func(string) ([]byte, error) { return nil, errors.New("the config has admin off") }, nil
	}
	client, err := adminClient(caddy, cmd, loaded.AdminListen, usualPatience)
	if err != nil {
		return nil, err
	}
	return client.Get, nil
}

func (f *explainFlags) placeCredential(cmd *cobra.Command, server explain.Server, r *http.Request) error {
	credential, err := explain.ReadCredential(cmd.InOrStdin())
	switch {
	case err != nil:
		return err
	case credential == "" && f.from != "":
		return errors.New("--from places the credential on standard input, and there is none: pipe it in")
	case credential == "":
		return nil
	}
	return server.Place(r, credential, f.from)
}
