//go:build unix

package testkit

import "syscall"

// Freeze stops the server. Its connections stay open, and nothing answers.
func (r *Redis) Freeze() {
	r.t.Helper()
	r.check(r.process.Process.Signal(syscall.SIGSTOP))
}

// Thaw lets a frozen server go on.
func (r *Redis) Thaw() {
	r.t.Helper()
	r.check(r.process.Process.Signal(syscall.SIGCONT))
}
