package bench

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"testing"
	"time"
)

// startRustCedar runs the program in the folder rustcedar, in the mode "batched" or "memory", and waits until it answers.
func (r *suite) startRustCedar(t testing.TB, mode, dsn string) checker {
	t.Helper()
	cmd := exec.Command(r.rustCedar, mode, driveDir, dsn)
	cmd.Stderr = os.Stderr
	questions, answers := must(cmd.StdinPipe())(t), bufio.NewReader(must(cmd.StdoutPipe())(t))
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	decide := func(pairs []pair) ([]timedDecision, error) {
		var lines []byte
		for _, p := range pairs {
			lines = fmt.Appendln(lines, p.user, p.document)
		}
		_, err := questions.Write(append(lines, '\n'))
		decisions := make([]timedDecision, len(pairs))
		for i := 0; i < len(pairs) && err == nil; i++ {
			_, err = fmt.Fscanln(answers, &decisions[i].allowed, &decisions[i].took)
		}
		return decisions, err
	}
	must(decide([]pair{newPair(1, 1)}))(t)
	return checker{timesItself: decide, allows: func(p *pair) (bool, error) {
		decisions, err := decide([]pair{*p})
		return decisions[0].allowed, err
	}}
}

// timedDecision is a decision, and the time that it took by the clock of the process that made it.
type timedDecision struct {
	allowed bool
	took    time.Duration
}

func (r *suite) openRustBatched(t testing.TB, dsn string, _ *workload) checker {
	t.Helper()
	return r.startRustCedar(t, "batched", dsn)
}
