// Package released_test holds today's code to what each release promised: its Go API, flags, configuration keys and routes,
// and the data that it stored.
//
// Each folder of testdata/releases is named for a release's commit, and holds what that release's program wrote for
// the inputs in testdata/app. Neither is ever edited. To add a release, build its program and run:
//
//	go test ./internal/testing/released -record.program /path/to/shingle -record.commit COMMIT
package released_test

import (
	"bytes"
	"context"
	"database/sql"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/cmd"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

var (
	recordProgram = flag.String("record.program", "", "absolute `path` of a released program, whose data is written before the tests read it")
	recordCommit  = flag.String("record.commit", "", "the `commit` of that release")

	testdata = must(filepath.Abs("testdata"))
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// release is the folder of a release's data.
type release string

func (r release) read(name string) []byte { return must(os.ReadFile(filepath.Join(string(r), name))) }

func (r release) write(t *testing.T, name string, data []byte) {
	noError(t, os.MkdirAll(string(r), 0o755))
	noError(t, os.WriteFile(filepath.Join(string(r), name), data, 0o644))
}

func writeLines[T any](t *testing.T, r release, name string, items []T) {
	var text []byte
	for _, item := range items {
		text = append(append(text, must(json.Marshal(item))...), '\n')
	}
	r.write(t, name, text)
}

func readLines[T any](t *testing.T, r release, name string) []T {
	var items []T
	for line := range bytes.Lines(r.read(name)) {
		var item T
		noError(t, json.Unmarshal(line, &item))
		items = append(items, item)
	}
	if items == nil {
		t.Fatalf("%s is empty", name)
	}
	return items
}

// eachRelease runs check for each release, in a copy of testdata/app. If a release is being recorded, record runs first.
func eachRelease(t *testing.T, record func(*testing.T, program, release), check func(*testing.T, release)) {
	inApp := func(t *testing.T) {
		t.Chdir(t.TempDir())
		noError(t, os.CopyFS(".", os.DirFS(filepath.Join(testdata, "app"))))
	}
	folder := filepath.Join(testdata, "releases")
	if *recordProgram != "" && record != nil {
		t.Run("record", func(t *testing.T) {
			if *recordCommit == "" {
				t.Fatal("-record.program needs -record.commit")
			}
			inApp(t)
			record(t, recorded, release(filepath.Join(folder, *recordCommit)))
		})
	}
	for _, entry := range must(os.ReadDir(folder)) {
		t.Run(entry.Name(), func(t *testing.T) {
			inApp(t)
			check(t, release(filepath.Join(folder, entry.Name())))
		})
	}
}

// program runs a command line until it is done or the context ends.
type program func(ctx context.Context, stdout io.Writer, args ...string) error

func today(ctx context.Context, stdout io.Writer, args ...string) error {
	return cmd.Run(ctx, args, nil, stdout, io.Discard)
}

func recorded(ctx context.Context, stdout io.Writer, args ...string) error {
	var stderr bytes.Buffer
	command := exec.CommandContext(ctx, *recordProgram, args...)
	command.Stdout, command.Stderr = stdout, &stderr
	if err := command.Run(); err != nil && ctx.Err() == nil {
		return fmt.Errorf("%w: %s", err, &stderr)
	}
	return nil
}

func (p program) output(t *testing.T, args ...string) string {
	t.Helper()
	var stdout strings.Builder
	if err := p(t.Context(), &stdout, args...); err != nil {
		t.Fatalf("%q: %v\n%s", args, err, &stdout)
	}
	return stdout.String()
}

// gateway is the URL of one that is ready.
type gateway string

// serve starts a gateway that lasts as long as the test.
func (p program) serve(t *testing.T, flags ...string) gateway {
	t.Helper()
	address, stopped := fmt.Sprint("127.0.0.1:", testenv.FreePort(t)), make(chan struct{})
	go func() {
		defer close(stopped)
		if err := p(t.Context(), io.Discard, append([]string{"serve", "--listen", address}, flags...)...); err != nil {
			t.Error(err)
		}
	}()
	t.Cleanup(func() { <-stopped })
	g := gateway("http://" + address)
	testenv.Eventually(t, "the gateway is ready", func() bool {
		select {
		case <-stopped:
			t.FailNow()
		default:
		}
		status, _ := g.call(t, http.MethodGet, "/readyz", "")
		return status == http.StatusOK
	})
	return g
}

// call returns the status 0 if there is no answer.
func (g gateway) call(t *testing.T, method, path, body string) (status int, answer []byte) {
	request := must(http.NewRequestWithContext(t.Context(), method, string(g)+path, strings.NewReader(body)))
	request.Header.Set("Content-Type", "application/json")
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, []byte(err.Error())
	}
	defer response.Body.Close()
	return response.StatusCode, must(io.ReadAll(response.Body))
}

// ask posts the body, or gets the path if there is none, and decodes the answer.
func ask[T any](t *testing.T, g gateway, path, body string) (decoded T) {
	t.Helper()
	method := http.MethodPost
	if body == "" {
		method = http.MethodGet
	}
	status, answer := g.call(t, method, path, body)
	if err := json.Unmarshal(answer, &decoded); err != nil || status != http.StatusOK {
		t.Fatalf("%s %s: %d %s", path, body, status, answer)
	}
	return decoded
}

// makeSQLite makes the app's database from some of its scripts.
func makeSQLite(t *testing.T, scripts ...string) {
	db := must(sql.Open("sqlite", "app.db"))
	defer db.Close()
	for _, script := range scripts {
		_, err := db.ExecContext(t.Context(), string(must(os.ReadFile(script))))
		noError(t, err)
	}
}
