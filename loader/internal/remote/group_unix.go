//go:build unix

package remote

import (
	"os"
	"os/exec"
	"syscall"
)

// startOwnGroup gives the child a process group of its own, so that a wrapper script's children end with it,
// and so that Ctrl-C leaves it to answer while the gateway finishes its requests.
func startOwnGroup(command *exec.Cmd) { command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} }

// killGroup is called before the process is waited for, so its id cannot have passed to another.
func killGroup(process *os.Process) {
	_ = syscall.Kill(-process.Pid, syscall.SIGKILL)
	_ = process.Kill() // It may have left the group.
}
