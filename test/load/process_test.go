package load

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// numberAfter reads the number that follows a label.
func (s *server) numberAfter(label string, text []byte) (n float64) {
	_, rest, _ := strings.Cut(string(text), label)
	if _, err := fmt.Sscan(rest, &n); err != nil {
		s.b.Fatalf("no number after %q: %v", label, err)
	}
	return n
}

// cpu is the time for which the process's threads have run.
func (s *server) cpu() (sum time.Duration) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", s.process.Process.Pid))
	for _, path := range threads {
		text, err := os.ReadFile(path)
		must(s.b, err)
		sum += time.Duration(s.numberAfter("", text))
	}
	if sum == 0 {
		s.b.Fatal("the kernel gives no CPU time in schedstat")
	}
	return sum
}

// memory is what the process holds, in MB, without the mapped files that the
// kernel can take back.
func (s *server) memory() float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.process.Process.Pid))
	must(s.b, err)
	return s.numberAfter("RssAnon:", status) * 1024 / 1e6
}

const watchEvery = 50 * time.Millisecond

// watch lets time pass, and notes the peak of memory.
func (s *server) watch(span time.Duration) {
	for end := time.Now().Add(span); time.Now().Before(end); {
		time.Sleep(min(watchEvery, time.Until(end)))
		s.peak = max(s.peak, s.memory()-s.idle)
	}
}

func (s *server) fromAdmin(path string) []byte {
	reply, err := client.Get("http://" + s.admin + path)
	must(s.b, err)
	defer func() { _ = reply.Body.Close() }()
	body, err := io.ReadAll(reply.Body)
	if must(s.b, err); reply.StatusCode != http.StatusOK {
		s.b.Fatalf("%s: %s", path, body)
	}
	return body
}

func (s *server) metric(name string) float64 {
	return s.numberAfter("\n"+name+" ", s.fromAdmin("/metrics"))
}

func (s *server) cacheBytes() float64 { return s.metric("authgate_cache_bytes") }

// cacheMisses is 0 for a server without a gateway.
func (s *server) cacheMisses() float64 {
	if !s.remembers() {
		return 0
	}
	return s.metric(`authgate_cache_lookups_total{result="miss"}`)
}
