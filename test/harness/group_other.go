//go:build !unix

package harness

import "os/exec"

// leadGroup needs Unix. Elsewhere a command's children outlive it.
func leadGroup(*exec.Cmd) {}

func killGroup(cmd *exec.Cmd) {
	_ = cmd.Process.Kill() // it may have ended
}
