package bench

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// process is an HTTP server in a process of its own, which is killed when the section ends.
type process struct {
	address string
	pid     int
}

func freeAddress(t testing.TB) string {
	t.Helper()
	return fmt.Sprintf("127.0.0.1:%d", testenv.FreePort(t))
}

// start runs a command, and waits until the path answers with 200.
func start(t testing.TB, cmd *exec.Cmd, address, readyPath string) process {
	t.Helper()
	log := must(os.Create(filepath.Join(t.TempDir(), "log")))(t)
	defer func() { _ = log.Close() }()
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	p := process{address, cmd.Process.Pid}
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(20 * time.Millisecond) {
		_, err := p.call(readyPath, nil)
		if err == nil {
			return p
		}
		if time.Now().After(deadline) {
			t.Fatalf("%s did not start: %v\n%s", cmd.Path, err, must(os.ReadFile(log.Name()))(t))
		}
	}
}

// call is for setting up, never for what is timed. With no body it is a GET.
func (p process) call(path string, body []byte) ([]byte, error) {
	method := http.MethodGet
	if body != nil {
		method = http.MethodPost
	}
	request, err := http.NewRequest(method, "http://"+p.address+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode/100 != 2 {
		err = fmt.Errorf("%s: %s: %.500s", path, response.Status, answer)
	}
	return answer, err
}

// callFor is call with a decoded answer.
func callFor[Answer any](t testing.TB, p process, path string, body []byte) (answer Answer) {
	t.Helper()
	if err := json.Unmarshal(must(p.call(path, body))(t), &answer); err != nil {
		t.Fatal(err)
	}
	return answer
}
