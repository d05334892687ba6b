//go:build !linux

package testkit

import (
	"net"
	"os/exec"
	"testing"
)

// Port returns a port on 127.0.0.1 that was free a moment ago. Only Linux can
// reserve it.
func Port(t testing.TB) int {
	t.Helper()
	probe, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatalf("cannot find a free port: %v", err)
	}
	defer func() { _ = probe.Close() }()
	return probe.Addr().(*net.TCPAddr).Port
}

// DieWithTests needs Linux. Elsewhere only a test's cleanup ends its children.
func DieWithTests(*exec.Cmd) {}
