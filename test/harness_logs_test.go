package test

import (
	"fmt"
	"regexp"
	"strings"
	"sync"
	"testing"
)

// Shorter text could be in a log by chance.
const shortestSecret = 16

var crash = regexp.MustCompile(`(?m)^panic: |^fatal error: |panic serving|goroutine \d+ \[running\]|DATA RACE`)

// logs collects what a server prints. When the test ends, they must hold no
// panic and no secret.
type logs struct {
	mu      sync.Mutex
	text    strings.Builder
	secrets map[string]bool
}

func newLogs(t *testing.T) *logs {
	l := &logs{secrets: map[string]bool{}}
	t.Cleanup(func() {
		for _, fault := range l.faults() {
			t.Error(fault)
		}
		if t.Failed() {
			t.Logf("the end of the log, without requests:\n%s", l.tail())
		}
	})
	return l
}

func (l *logs) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logs) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// await waits for a line that has all the parts.
func (l *logs) await(t *testing.T, parts ...string) {
	t.Helper()
	eventually(t, fmt.Sprintf("a log line with %q", parts), func() bool {
		for line := range strings.Lines(l.String()) {
			if containsAll(line, parts...) {
				return true
			}
		}
		return false
	})
}

// forbid names secrets that must not be logged, whole or by their dotted parts.
// A client does so itself for every Authorization that it sends or receives.
func (l *logs) forbid(secrets ...string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, secret := range secrets {
		for part := range strings.FieldsFuncSeq(secret, func(r rune) bool { return r == '.' || r == ' ' }) {
			if len(part) >= shortestSecret {
				l.secrets[part] = true
			}
		}
	}
}

func (l *logs) faults() (faults []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	text := l.text.String()
	if at := crash.FindStringIndex(text); at != nil {
		faults = append(faults, fmt.Sprintf("the server panicked:\n%.4000s", text[at[0]:]))
	}
	for secret := range l.secrets {
		if before, _, found := strings.Cut(text, secret); found {
			line := before[strings.LastIndexByte(before, '\n')+1:]
			faults = append(faults, "a credential is in the log, after: "+line)
		}
	}
	return faults
}

func (l *logs) tail() string {
	var lines []string
	for line := range strings.Lines(l.String()) {
		if !strings.Contains(line, `"http.log.access`) && !strings.Contains(line, `"http.handlers.reverse_proxy"`) {
			lines = append(lines, line)
		}
	}
	return strings.Join(lines[max(0, len(lines)-15):], "")
}

func containsAll(text string, parts ...string) bool {
	for _, part := range parts {
		if !strings.Contains(text, part) {
			return false
		}
	}
	return true
}
