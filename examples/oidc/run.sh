#!/bin/sh
# Runs an OpenID provider and the Caddyfile of the current folder, until Caddy
# ends or you press Ctrl-C. It needs Node, curl, and a caddy that has authgate.
set -eu

packages=$(dirname "$0")/../../test/node
port=${PROVIDER_PORT:-9000}
[ -d "$packages/node_modules" ] || (cd "$packages" && npm ci --ignore-scripts)

started=
trap 'kill $started 2>/dev/null || true; wait' EXIT
trap 'exit 130' INT TERM

PORT=$port CLIENT_ID=job CLIENT_SECRET=job-secret AUDIENCE=https://api.example.com node "$packages/provider.js" &
started=$!
until curl -sf -o /dev/null "http://127.0.0.1:$port/.well-known/openid-configuration"; do
	kill -0 "$started" # or the provider has ended, and so does this script
	sleep 0.2
done
caddy run --config Caddyfile &
started="$started $!"
wait $!
