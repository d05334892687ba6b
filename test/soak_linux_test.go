package test

import (
	"flag"
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/authgate/authgate/test/harness"
)

var soakFor = flag.Duration("soak", 2*time.Second, "how long TestSoak keeps up its load")

const (
	// ballast makes each config so heavy that the heap shows whether old ones are kept.
	ballast      = 256 << 10
	heapSlack    = 10 * ballast
	leastReloads = 20
)

// soakOptions leave out the lines that come with each request or reload, since
// the harness searches the log for every token.
const soakOptions = `{
	default_bind 127.0.0.1
	auto_https off
	persist_config off
	log {
		exclude admin http tls
	}
	log problems {
		level ERROR
		include admin http tls
	}
}
`

// Without its options, Caddy's proxy would close WebSockets on a reload, and
// keep idle connections for each old config. WebSockets have their own proxy,
// since in Caddy 2.11.9 the timer of stream_close_delay races with other replies.
const soakSite = `http://:{$PORT} {
	authgate {
		%s
		api_keys_file keys.toml
		identity_token X-Identity {
			audience service
		}
		route /login {
			login web {
				user id
			}
		}
		route /limited {
			rate_limit 1000000/s
		}
		route /ballast {
			require claim ballast %s
		}
	}
	reverse_proxy /socket {$UPSTREAM} {
		stream_close_delay 5m
	}
	reverse_proxy {$UPSTREAM} {
		transport http {
			keepalive 1s
		}
	}
}
`

// TestSoak reloads a server again and again under every kind of traffic. A
// report of the race detector fails it too, as it does every test's server:
//
//	go test -race ./test -run TestSoak -v -soak 1m
func TestSoak(t *testing.T) {
	t.Parallel()
	s := harness.NewServer(t)
	users := newTraffic(t, s)
	s.Start(soakOptions + fmt.Sprintf(soakSite, users.options, strings.Repeat("x", ballast)))
	config := harness.Request{Method: http.MethodPost, Path: "/load", Body: s.Admin("GET", "/config/", "")}.
		With("Content-Type", "application/json").With("Cache-Control", "must-revalidate").With("Connection", "close")
	reload := func(t *testing.T) { users.operate(t, config) }

	// The first round fills what is made once, such as pools and the store's tables.
	t.Run("warm-up", func(t *testing.T) { users.run(t, reload, 0, 2) })
	reload(t)
	before := restingUsage(t, s, users)
	t.Run("load", func(t *testing.T) { users.run(t, reload, *soakFor, leastReloads) })
	reload(t)

	var after usage
	defer func() {
		t.Logf("%d requests, %d of them sent again after Caddy closed a socket; before %+v, after %+v", users.sent.Load(), users.resent.Load(), before, after)
	}()
	harness.Eventually(t, "the server to use no more than before", func() bool {
		after = restingUsage(t, s, users)
		return after.goroutines <= before.goroutines && after.files <= before.files && after.heap <= before.heap+heapSlack
	})
	s.Stop()
	for line := range strings.Lines(s.Logs.String()) {
		if strings.Contains(line, `"level":"error"`) && strings.Contains(line, "authgate") {
			t.Errorf("the log has %s", line)
		}
	}
}

// run keeps every kind of caller busy while it reloads, until the time is over,
// the reloads are done, and each kind has been all through its round.
func (u *traffic) run(t *testing.T, reload func(*testing.T), lasting time.Duration, reloads int) {
	var (
		group   sync.WaitGroup
		over    atomic.Bool
		waiting atomic.Int64
	)
	defer group.Wait()
	defer over.Store(true)
	for name, round := range u.rounds() {
		waiting.Add(1)
		group.Go(func() {
			t.Run(name, func(t *testing.T) {
				round(t)
				for waiting.Add(-1); !over.Load(); time.Sleep(time.Millisecond) {
					round(t)
				}
			})
		})
	}
	done := 0
	for end := time.Now().Add(lasting); !t.Failed() && (done < reloads || waiting.Load() > 0 || time.Now().Before(end)); done++ {
		reload(t)
		time.Sleep(50 * time.Millisecond)
	}
	t.Logf("%d reloads", done)
}

type usage struct{ goroutines, files, heap int }

// restingUsage waits until the connections of past requests are gone.
func restingUsage(t *testing.T, s *harness.Server, users *traffic) (u usage) {
	s.HTTP.CloseIdleConnections()
	users.admin.HTTP.CloseIdleConnections()
	profile := func(name string) string {
		return users.operate(t, harness.Request{Path: "/debug/pprof/" + name}.With("Connection", "close")).Body
	}
	harness.Eventually(t, "the server to rest", func() bool {
		stacks := profile("goroutine?debug=1")
		u.goroutines = harness.NumberAfter(t, "total", stacks)
		return !strings.Contains(stacks, "persistConn") && !strings.Contains(stacks, "(*Server).Shutdown")
	})
	files, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", s.Process.Process.Pid))
	harness.Must(t, err)
	profile("heap?gc=1") // pools let go at the second collection
	u.files, u.heap = len(files), harness.NumberAfter(t, "# HeapAlloc =", profile("heap?gc=1&debug=1"))
	return u
}
