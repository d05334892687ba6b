//go:build unix

package harness

import (
	"os/exec"
	"syscall"

	"github.com/authgate/authgate/internal/testkit"
)

// leadGroup has a command start a process group, which its children join.
func leadGroup(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{}
	testkit.DieWithTests(cmd)
	cmd.SysProcAttr.Setpgid = true
}

func killGroup(cmd *exec.Cmd) {
	_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) // it may have ended
}
