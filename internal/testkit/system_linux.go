package testkit

import (
	"os/exec"
	"syscall"
	"testing"
)

// Port reserves a port on 127.0.0.1 until the test ends. The reserving socket
// never listens: the kernel gives its port to nobody who asks for a free one,
// yet a server that names the port can use it, also after a restart.
func Port(t testing.TB) int {
	t.Helper()
	check := func(err error) {
		if err != nil {
			t.Fatalf("cannot reserve a port: %v", err)
		}
	}
	socket, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	check(err)
	t.Cleanup(func() { _ = syscall.Close(socket) })
	check(syscall.SetsockoptInt(socket, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1))
	check(syscall.Bind(socket, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	address, err := syscall.Getsockname(socket)
	check(err)
	return address.(*syscall.SockaddrInet4).Port
}

// DieWithTests has a command killed when the test binary ends, even by a
// timeout that skips the cleanups. Call it before starting the command.
func DieWithTests(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
