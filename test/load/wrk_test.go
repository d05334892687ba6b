package load

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"github.com/authgate/authgate/internal/testkit"
)

// inTurn sends a file's calls over and over, from where the last run stopped.
// It reads as it goes, so a million of them need neither time nor memory.
const inTurn = `
local file, first, middle
local function read()
  local path = file:read()
  if not path then
    file:seek("set", first)
    path = file:read()
  end
  return path, file:read()
end
function prepare(input, skip)
  file = assert(io.open(input))
  middle = " HTTP/1.1\r\nHost: " .. wrk.headers.Host .. "\r\nAuthorization: Bearer " .. file:read()
  first = file:seek()
  for _ = 1, skip do read() end
end
function build()
  local path, tail = read()
  if tail == "" then return wrk.format("GET", path) end
  return "GET " .. path .. middle .. tail .. "\r\n\r\n"
end
`

// renewing spends a file's refresh tokens, and those that the replies bring.
const renewing = `
local unspent = {}
function prepare(input)
  for line in io.lines(input) do unspent[#unspent + 1] = line end
end
function build()
  return wrk.format("POST", "/auth/renew", {["Content-Type"] = "application/json"},
    '{"refresh_token": "' .. (table.remove(unspent) or "") .. '"}')
end
function response(status, headers, body)
  unspent[#unspent + 1] = body:match('"refresh_token":"([^"]+)"')
end
`

// counting ends every script. It counts in a mapped file, so that a window
// can open and close while wrk runs.
const counting = `
local ffi = require("ffi")
ffi.cdef("int open(const char *, int, ...); uint64_t *mmap(void *, size_t, int, int, int, long);")
local O_RDWR, PROT_READ_WRITE, MAP_SHARED = 2, 3, 1
local sent, checked
function init(args)
  sent = ffi.C.mmap(nil, 8, PROT_READ_WRITE, MAP_SHARED, ffi.C.open(args[1], O_RDWR), 0)
  prepare(args[2], tonumber(args[3]))
end
function request()
  if not checked then -- wrk only parses the first one
    checked = true
    return wrk.format()
  end
  sent[0] = sent[0] + 1
  return build()
end
function done(run, latency)
  local e = run.errors
  io.write(string.format("result %d %d %d %d %d\n", run.requests, e.status, e.connect + e.read + e.write,
    latency:percentile(50), latency:percentile(99)))
end
`

// load is what wrk sends, and where.
type load struct {
	to *server
	input
	script, counter string
	connections     int
}

func newLoad(to *server, script string, connections int, in input) *load {
	return &load{to, in, writeFile(to.b, "script.lua", script+counting), writeFile(to.b, "counter", string(make([]byte, 8))), connections}
}

func loadOf(to *server, in input) *load { return newLoad(to, inTurn, connections, in) }

// sent counts the requests of all runs so far.
func (l *load) sent() int {
	count, err := os.ReadFile(l.counter)
	must(l.to.b, err)
	return int(binary.NativeEndian.Uint64(count))
}

// run is a wrk that sends until it is stopped.
type run struct {
	*load
	wrk    *exec.Cmd
	output strings.Builder
	ended  chan struct{}
	before int
}

// start returns once requests are under way.
func (l *load) start() *run {
	b := l.to.b
	r := &run{load: l, ended: make(chan struct{}), before: l.sent()}
	r.wrk = pinned(b, clientCore, testkit.Program(b, "wrk"), "-t1", fmt.Sprint("-c", l.connections), "-d1h",
		"--timeout", "10s", "-s", l.script, "http://"+l.to.address, "--", l.counter, l.file, fmt.Sprint(r.before%l.count))
	r.wrk.Stdout, r.wrk.Stderr = &r.output, &r.output
	must(b, r.wrk.Start())
	go func() { _ = r.wrk.Wait(); close(r.ended) }()
	b.Cleanup(func() { _ = r.wrk.Process.Kill(); <-r.ended })
	r.await(1)
	return r
}

// await waits until this run has sent count requests. It is patient while they keep coming.
func (r *run) await(count int) {
	for last := r.sent(); last-r.before < count; last = r.sent() {
		r.to.await("wrk sends more", func() bool {
			select {
			case <-r.ended:
				r.to.b.Fatalf("wrk has ended:\n%s", &r.output)
			default:
			}
			r.to.watch(watchEvery)
			return r.sent() > last
		})
	}
}

// summary is what wrk says of a whole run.
type summary struct {
	answered, refused, broken int
	p50, p99                  time.Duration
}

func (r *run) stop() (s summary) {
	_ = r.wrk.Process.Signal(os.Interrupt) // if wrk has ended, its output says why
	<-r.ended
	_, line, _ := strings.Cut(r.output.String(), "result ")
	if _, err := fmt.Sscan(line, &s.answered, &s.refused, &s.broken, &s.p50, &s.p99); err != nil || s.answered == 0 {
		r.to.b.Fatalf("wrk failed:\n%s", &r.output)
	}
	s.p50, s.p99 = s.p50*time.Microsecond, s.p99*time.Microsecond
	return s
}

// finish stops a run of valid requests, and fails if any was refused.
func (r *run) finish(mayBreak bool) summary {
	s := r.stop()
	if s.refused > 0 || s.broken > 0 && !mayBreak {
		r.to.b.Fatalf("of %d valid requests, %d were refused; %d connections broke", s.answered, s.refused, s.broken)
	}
	return s
}
