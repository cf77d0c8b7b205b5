//go:build !unix

package remote

import (
	"os"
	"os/exec"
)

func startOwnGroup(*exec.Cmd) {}

func killGroup(process *os.Process) { _ = process.Kill() }
