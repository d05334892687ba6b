package harness

import (
	"fmt"
	"testing"
)

func TestHarnessFindsFaultsInLogs(t *testing.T) {
	t.Parallel()
	key, _ := NewAPIKey(t)
	for line, want := range map[string]int{
		"all is well":                     0,
		"key " + key[:32]:                 1,
		"panic: index out of range":       1,
		"http: panic serving 127.0.0.1:1": 1,
	} {
		l := &Logs{secrets: map[string]bool{}}
		l.Forbid("Bearer " + key)
		_, err := fmt.Fprintln(l, line)
		Must(t, err)
		if got := l.faults(); len(got) != want {
			t.Errorf("%q has the faults %q, want %d", line, got, want)
		}
	}
}
