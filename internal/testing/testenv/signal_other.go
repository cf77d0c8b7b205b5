//go:build !unix

package testenv

import (
	"os/exec"
	"syscall"
)

func pause(*exec.Cmd)             { panic("this system cannot pause a process") }
func resume(*exec.Cmd)            {}
func terminate(process *exec.Cmd) { _ = process.Process.Kill() }

func childAttributes() *syscall.SysProcAttr { return nil }
