// Package harness starts the real Caddy as a child process, with an upstream,
// clients and outside programs around it, for the black-box tests.
//
// It does not link Caddy. The tests' TestMain puts "caddy" on the PATH, and
// paths to the examples, the manual and Node's packages start from their folder.
package harness

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"strconv"
	"testing"
	"time"
)

// Patience bounds every wait. Only a failing test should ever use it up.
const Patience = 90 * time.Second

// IsolatedEnv keeps Caddy away from the developer's own folders and server.
func IsolatedEnv(home string, adminPort int) []string {
	return []string{
		"HOME=" + home,
		"XDG_DATA_HOME=" + filepath.Join(home, "data"),
		"XDG_CONFIG_HOME=" + filepath.Join(home, "config"),
		"CADDY_ADMIN=" + Loopback(adminPort),
	}
}

// Loopback is the address of a port on 127.0.0.1.
func Loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

// Eventually polls until done says so.
func Eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// NumberAfter returns the first number that follows a label.
func NumberAfter(t *testing.T, label, text string) int {
	t.Helper()
	found := regexp.MustCompile(regexp.QuoteMeta(label) + `\s*(\d+)`).FindStringSubmatch(text)
	if found == nil {
		t.Fatalf("no number after %q in %.300q", label, text)
	}
	n, err := strconv.Atoi(found[1])
	Must(t, err)
	return n
}

// RaceDetectorIsOn reports whether the tests were built with -race.
func RaceDetectorIsOn() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// FileBytes reads a file.
func FileBytes(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	Must(t, err)
	return content
}

// Gzipped compresses text.
func Gzipped(text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = io.WriteString(w, text) // a buffer takes all
	_ = w.Close()
	return packed.String()
}

// WantLine expects the next line of a stream.
func WantLine(t *testing.T, from *bufio.Reader, want string) {
	t.Helper()
	if got, err := from.ReadString('\n'); got != want+"\n" {
		t.Fatalf("read %q, %v; want %q", got, err, want)
	}
}
