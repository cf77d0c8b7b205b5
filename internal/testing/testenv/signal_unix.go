//go:build unix

package testenv

import (
	"os/exec"
	"syscall"
)

func pause(process *exec.Cmd)     { send(process, syscall.SIGSTOP) }
func resume(process *exec.Cmd)    { send(process, syscall.SIGCONT) }
func terminate(process *exec.Cmd) { send(process, syscall.SIGTERM) }

func send(process *exec.Cmd, signal syscall.Signal) {
	if process != nil {
		_ = process.Process.Signal(signal)
	}
}

// childAttributes is serverAttributes for a server that may run as root.
func childAttributes() *syscall.SysProcAttr {
	attributes := serverAttributes()
	if attributes != nil {
		attributes.Credential = nil
	}
	return attributes
}
