#!/bin/sh
# Runs Redis, two gateways and a load balancer until you press Ctrl-C. It needs
# redis-server, and a caddy that has authgate. Nothing is kept afterwards.
set -eu

for program in redis-server caddy; do
	command -v "$program" >/dev/null || { echo "$program is not on PATH: install it" >&2; exit 1; }
done

example=$(cd "$(dirname "$0")" && pwd)
work=$(mktemp -d)
started=
trap 'kill $started 2>/dev/null || true; wait; rm -rf "$work"' EXIT
trap 'exit 130' INT TERM
cd "$work"

caddy authgate keygen --signing signing.key >/dev/null

redis-server --bind 127.0.0.1 --port "${REDIS_PORT:=6380}" --save '' --loglevel warning &
started=$!
export REDIS_URL="redis://127.0.0.1:$REDIS_PORT"

node() {
	NODE=$1 NODE_PORT=$2 caddy run --config "$example/node/Caddyfile" &
	started="$started $!"
	echo "node $1 is process $!"
}
node one "${PORT_ONE:-8081}"
node two "${PORT_TWO:-8082}"

caddy run --config "$example/Caddyfile" &
started="$started $!"
wait $!
