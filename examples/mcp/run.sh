#!/bin/sh
# Runs an OpenID provider, an MCP server and the Caddyfile of the current folder, until
# Caddy ends or you press Ctrl-C. It needs Node, curl, and a caddy that has authgate.
set -eu

packages=$(dirname "$0")/../../test/node
port=${PROVIDER_PORT:-9000}
[ -d "$packages/node_modules/@modelcontextprotocol" ] || (cd "$packages" && npm ci --ignore-scripts)

started=
trap 'kill $started 2>/dev/null || true; wait' EXIT
trap 'exit 130' INT TERM

PORT=${SERVICE_PORT:-4000} node "$packages/mcp-server.js" &
started=$!
RESOURCE=http://127.0.0.1:${PORT:-8080}/mcp PORT=$port GATEWAY_SECRET=gateway-secret node "$packages/mcp-provider.js" &
started="$started $!"
until curl -sf -o /dev/null "http://127.0.0.1:$port/.well-known/openid-configuration"; do
	kill -0 $! # or the provider has ended, and so does this script
	sleep 0.2
done
caddy run --config Caddyfile &
started="$started $!"
wait $!
