package testenv

import (
	"os/exec"
	"syscall"
	"testing"
)

// process is a server that a test can kill, pause and start again.
type process struct{ running *exec.Cmd }

func (p *process) launch(t testing.TB, dir string, attributes *syscall.SysProcAttr, command ...string) {
	t.Helper()
	cmd := exec.Command(command[0], command[1:]...)
	cmd.Dir, cmd.SysProcAttr = dir, attributes
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	p.running = cmd
}

// Kill ends the server at once, paused or not.
func (p *process) Kill() {
	if p.running != nil {
		_ = p.running.Process.Kill()
		_ = p.running.Wait()
		p.running = nil
	}
}

// Stop asks a running server to end, and waits until it has.
func (p *process) Stop() {
	terminate(p.running)
	_ = p.running.Wait()
	p.running = nil
}

// Pause suspends the server: its connections stay open, and nothing is answered.
func (p *process) Pause() { pause(p.running) }

// Resume ends a Pause.
func (p *process) Resume() { resume(p.running) }
