package harness

import (
	"fmt"
	"regexp"
	"strings"
	"sync"
	"testing"
)

// ShortestSecret is the least length that counts: shorter text could be in a log by chance.
const ShortestSecret = 16

var crash = regexp.MustCompile(`(?m)^panic: |^fatal error: |panic serving|goroutine \d+ \[running\]|DATA RACE`)

// Logs collects what a server prints. When the test ends, they must hold no
// panic and no secret.
type Logs struct {
	mu      sync.Mutex
	text    strings.Builder
	secrets map[string]bool
}

// NewLogs returns logs that are checked when the test ends.
func NewLogs(t *testing.T) *Logs {
	l := &Logs{secrets: map[string]bool{}}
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

func (l *Logs) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *Logs) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// Await waits for a line that has all the parts.
func (l *Logs) Await(t *testing.T, parts ...string) {
	t.Helper()
	Eventually(t, fmt.Sprintf("a log line with %q", parts), func() bool {
		for line := range strings.Lines(l.String()) {
			if ContainsAll(line, parts...) {
				return true
			}
		}
		return false
	})
}

// Forbid names secrets that must not be logged, whole or by their dotted parts.
// A client does so itself for every Authorization that it sends or receives.
func (l *Logs) Forbid(secrets ...string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, secret := range secrets {
		for part := range strings.FieldsFuncSeq(secret, func(r rune) bool { return r == '.' || r == ' ' }) {
			if len(part) >= ShortestSecret {
				l.secrets[part] = true
			}
		}
	}
}

func (l *Logs) faults() (faults []string) {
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

func (l *Logs) tail() string {
	var lines []string
	for line := range strings.Lines(l.String()) {
		if !strings.Contains(line, `"http.log.access`) && !strings.Contains(line, `"http.handlers.reverse_proxy"`) {
			lines = append(lines, line)
		}
	}
	return strings.Join(lines[max(0, len(lines)-15):], "")
}

// ContainsAll reports whether text has each of the parts.
func ContainsAll(text string, parts ...string) bool {
	for _, part := range parts {
		if !strings.Contains(text, part) {
			return false
		}
	}
	return true
}

// WantNoErrorLines expects that no refusal was logged as an error.
func WantNoErrorLines(t *testing.T, l *Logs) {
	t.Helper()
	for line := range strings.Lines(l.String()) {
		// An outage is an error, unlike the refusals that follow from it.
		if strings.Contains(line, `"level":"error"`) && !strings.Contains(line, "cannot fetch") {
			t.Errorf("an error is logged: %s", line)
		}
	}
}
