package load

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/authgate/authgate/internal/testkit"
)

// measurement is one run of wrk.
type measurement struct {
	requests, refused int
	rate              float64
	p50, p99          time.Duration
}

// inTurn sends a file's calls over and over, from the given one on.
const inTurn = `
local requests, at = {}, 0
function init(args)
  for line in io.lines(args[1]) do
    local path, bearer = line:match("(%S+) (%S*)")
    local header = bearer ~= "" and "Authorization: Bearer " .. bearer .. "\r\n" or ""
    requests[#requests + 1] = "GET " .. path .. " HTTP/1.1\r\nHost: " .. wrk.headers.Host .. "\r\n" .. header .. "\r\n"
  end
  at = tonumber(args[2])
end
function request()
  at = at % #requests + 1
  return requests[at]
end
`

// renewing spends a file's refresh tokens, and those that the replies bring.
const renewing = `
local unspent = {}
function init(args)
  for line in io.lines(args[1]) do unspent[#unspent + 1] = line end
end
function request()
  return wrk.format("POST", "/auth/renew", {["Content-Type"] = "application/json"},
    '{"refresh_token": "' .. (table.remove(unspent) or "") .. '"}')
end
function response(status, headers, body)
  unspent[#unspent + 1] = body:match('"refresh_token":"([^"]+)"')
end
`

const summary = `
function done(run, latency)
  local e = run.errors
  io.write(string.format("result %d %d %d %d %d %d\n", run.requests, e.status, e.connect + e.read + e.write,
    run.duration, latency:percentile(50), latency:percentile(99)))
end
`

// load is what wrk sends, and where.
type load struct {
	to            *server
	script, input string
	connections   int
	// sent lets a run go on where the last one stopped.
	sent int
}

func newLoad(to *server, script string, connections int, lines []string) *load {
	return &load{
		to: to, connections: connections,
		script: writeFile(to.b, "script.lua", script+summary), input: writeFile(to.b, "input", strings.Join(lines, "\n")+"\n"),
	}
}

func loadOf(to *server, calls []call) *load {
	lines := make([]string, len(calls))
	for i, c := range calls {
		lines[i] = c.path + " " + c.bearer
	}
	return newLoad(to, inTurn, connections, lines)
}

// start returns a function that waits for the run's end.
func (l *load) start(seconds int) func() measurement {
	b := l.to.b
	wrk := pinned(b, clientCore, testkit.Program(b, "wrk"), "-t1", fmt.Sprint("-c", l.connections), fmt.Sprintf("-d%ds", seconds),
		"--timeout", "10s", "-s", l.script, "http://"+l.to.address, "--", l.input, fmt.Sprint(l.sent))
	output := new(strings.Builder)
	wrk.Stdout, wrk.Stderr = output, output
	must(b, wrk.Start())
	return func() measurement {
		m := readSummary(b, wrk, output)
		l.sent += m.requests + l.connections
		return m
	}
}

func readSummary(b testing.TB, wrk *exec.Cmd, output fmt.Stringer) (m measurement) {
	must(b, wrk.Wait())
	var broken, microseconds int
	_, line, _ := strings.Cut(output.String(), "result ")
	if _, err := fmt.Sscan(line, &m.requests, &m.refused, &broken, &microseconds, &m.p50, &m.p99); err != nil || broken > 0 || m.requests == 0 {
		b.Fatalf("wrk failed:\n%s", output)
	}
	m.rate = float64(m.requests) * 1e6 / float64(microseconds)
	m.p50, m.p99 = m.p50*time.Microsecond, m.p99*time.Microsecond
	return m
}

// run fails if any request is refused.
func (l *load) run(seconds int) measurement {
	m := l.start(seconds)()
	if m.refused > 0 {
		l.to.b.Fatalf("%d of %d valid requests were refused", m.refused, m.requests)
	}
	return m
}
