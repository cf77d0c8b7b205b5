//go:build !unix

package remote

import (
	"os"
	"os/exec"
)

func leadGroup(*exec.Cmd) {}

func killGroup(process *os.Process) { _ = process.Kill() }
