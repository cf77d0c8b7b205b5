package clients

import (
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/cmd"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

var databases testenv.Databases

func TestMain(m *testing.M) { os.Exit(databases.Around(m).Run()) }

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// inRepository returns the absolute form of a path from the repository's root.
func inRepository(t *testing.T, path string) string {
	path, err := filepath.Abs(filepath.Join("../../..", path))
	noError(t, err)
	return path
}

// dependOn makes Go's cache of test results notice a change in a folder that only a child process reads.
func dependOn(t *testing.T, folder string) {
	noError(t, filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if name := entry.Name(); entry.IsDir() && (name[0] == '.' || name == "node_modules" || name == "dist" || name == "__pycache__") {
			return filepath.SkipDir
		}
		if !entry.IsDir() {
			_, err = os.Stat(path)
		}
		return err
	}))
}

// installed returns the path of something that `make test-deps` installs.
func installed(t *testing.T, path string) string {
	t.Helper()
	if _, err := os.Stat(inRepository(t, path)); err != nil {
		testenv.Missing(t, path, "make test-deps")
	}
	return inRepository(t, path)
}

func python(t *testing.T) string {
	t.Helper()
	testenv.Program(t, "python3", "install Python 3.11 or later (Debian: python3-venv)")
	installed(t, "clients/python/.venv/bin/pytest")
	dependOn(t, inRepository(t, "clients/python"))
	return installed(t, "clients/python/.venv/bin/python")
}

func command(t *testing.T, folder string, env []string, line ...string) *exec.Cmd {
	command := exec.CommandContext(t.Context(), line[0], line[1:]...)
	command.Dir = folder
	command.Env = append(append(command.Environ(), env...), "NO_PROXY=127.0.0.1", "no_proxy=127.0.0.1")
	return command
}

// run returns what a command prints, and ends the test if it fails.
func run(t *testing.T, folder string, env []string, line ...string) string {
	t.Helper()
	var complaints strings.Builder
	child := command(t, folder, env, line...)
	child.Stderr = &complaints
	output, err := child.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", strings.Join(line, " "), err, output, &complaints)
	}
	return string(output)
}

// copyReplacing copies the files of a folder into a new one, with each pair's first text replaced by its second.
func copyReplacing(t *testing.T, folder string, pairs ...string) string {
	target, replacer := t.TempDir(), strings.NewReplacer(pairs...)
	entries, err := os.ReadDir(folder)
	noError(t, err)
	for _, entry := range entries {
		if entry.Type().IsRegular() {
			text, err := os.ReadFile(filepath.Join(folder, entry.Name()))
			noError(t, err)
			noError(t, os.WriteFile(filepath.Join(target, entry.Name()), []byte(replacer.Replace(string(text))), 0o600))
		}
	}
	return target
}

func freeAddress(t *testing.T) string { return fmt.Sprint("127.0.0.1:", testenv.FreePort(t)) }

// serve runs a gateway on the folder's shingle.yaml until the test ends.
func serve(t *testing.T, folder, address string) {
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		err = cmd.Run(t.Context(), []string{"serve", "--config", filepath.Join(folder, "shingle.yaml"), "--listen", address}, nil, t.Output(), t.Output())
	}()
	t.Cleanup(func() {
		<-done
		noError(t, err)
	})
	awaitServer(t, address, done)
}

// awaitServer waits until the address answers, and ends the test if done is closed first.
func awaitServer(t *testing.T, address string, done <-chan struct{}) {
	t.Helper()
	testenv.Eventually(t, address+" answers", func() bool {
		select {
		case <-done:
			t.Fatalf("the server for %s has ended", address)
		default:
		}
		response, err := http.Get("http://" + address + "/readyz")
		return err == nil && response.Body.Close() == nil && response.StatusCode != http.StatusServiceUnavailable
	})
}
