#!/bin/sh
# Runs the main.go and the Caddyfile of the current folder side by side, until
# Caddy ends or you press Ctrl-C. It needs Go, and a caddy that has authgate.
set -eu

build=$(mktemp -d)
started=
trap 'kill $started 2>/dev/null || true; wait; rm -rf "$build"' EXIT
trap 'exit 130' INT TERM

go build -o "$build/program" main.go
"$build/program" &
started=$!
caddy run --config Caddyfile &
started="$started $!"
wait $!
