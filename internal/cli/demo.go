package cli

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/authgate/authgate/internal/cli/demo"
)

func demoCommand(caddy Caddy) *cobra.Command {
	var listen string
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Runs the gateway before an echo service and prints requests to try",
		Long: `Runs the gateway on loopback before a built-in echo service, with throwaway
keys, and prints curl lines to paste into another terminal. It needs no files
or network, and leaves nothing behind when Ctrl-C stops it.`,
		Example: `  caddy authgate demo
  caddy authgate demo --listen 127.0.0.1:8080`,
		Args: noArguments,
		RunE: func(cmd *cobra.Command, _ []string) error { return runDemo(caddy, cmd, listen) },
	}
	cmd.Flags().StringVar(&listen, "listen", "127.0.0.1:0", "a loopback address; port 0 picks a free port")
	return cmd
}

func runDemo(caddy Caddy, cmd *cobra.Command, listen string) (err error) {
	// Caddy's own signal handling exits the process, which would skip the cleanup.
	stopped, release := untilSignal(cmd)
	defer release()
	// So would a write to a closed pipe.
	signal.Ignore(syscall.SIGPIPE)

	stage, err := demo.New(listen, time.Now())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, stage.Close()) }()

	// Caddy keeps its instance id in the data folder, whatever the config says.
	if err := os.Setenv("XDG_DATA_HOME", stage.Folder); err != nil {
		return err
	}
	if err := caddy.Start(stage.Caddyfile); err != nil {
		return fmt.Errorf("cannot start the gateway: %w", err)
	}
	defer func() { err = errors.Join(err, caddy.Stop()) }()

	if err := printResult(cmd, stage.Tour); err != nil {
		return err
	}
	<-stopped.Done()
	return nil
}
