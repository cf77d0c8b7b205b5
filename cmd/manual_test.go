//go:build unix

package cmd

import (
	"bufio"
	"context"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// reader does what a page of the manual says, in a real shell.
type reader struct {
	t         *testing.T
	dir, bin  string            // the working folder, and the first folder on the path
	env       []string          // beside the test's own
	db        *testenv.Database // runs the blocks of SQL
	rewrite   *strings.Replacer // applied to each command
	commands  int
	lastShown string // what the last command printed
}

func newReader(t *testing.T, dir string) *reader {
	dir, err := filepath.Abs(dir)
	noError(t, err)
	return &reader{t: t, dir: dir, bin: t.TempDir(), rewrite: strings.NewReplacer()}
}

// withShingle puts the test binary on the path, for a page that takes shingle to be installed.
func (r *reader) withShingle() *reader {
	self, err := os.Executable()
	noError(r.t, err)
	noError(r.t, os.Symlink(self, filepath.Join(r.bin, "shingle")))
	r.env = append(r.env, asShingle+"=1")
	return r
}

var fencedBlock = regexp.MustCompile("(?s)(?:Save this as `([^`]+)`:\n\n)?```(\\w*)\n(.*?)```")

// follow runs sh blocks, and console blocks with their output. A json block is the output of the command before it.
func (r *reader) follow(page string) {
	text, err := os.ReadFile(filepath.Join("..", page))
	noError(r.t, err)
	for _, block := range fencedBlock.FindAllStringSubmatch(string(text), -1) {
		switch file, language, body := block[1], block[2], strings.ReplaceAll(block[3], "\\\n", ""); {
		case file != "":
			noError(r.t, os.WriteFile(filepath.Join(r.dir, file), []byte(body), 0o600))
		case language == "sql":
			r.db.Exec(r.t, body)
		case language == "json":
			r.expect(body)
		case language == "sh":
			for line := range strings.Lines(body) {
				r.run(line, 0)
			}
		case language == "console":
			for step := range strings.SplitSeq(strings.TrimPrefix(body, "$ "), "\n$ ") {
				line, want, _ := strings.Cut(step, "\n")
				r.run(line, statusOf(want))
				r.expect(want)
			}
		}
	}
	if r.commands == 0 {
		r.t.Errorf("%s has no commands", page)
	}
}

// statusOf returns the exit status that goes with what a page shows a command to print.
func statusOf(output string) int {
	switch {
	case strings.HasPrefix(output, "DENY"), strings.HasPrefix(output, "Decisions change"):
		return 2
	case strings.HasPrefix(output, "FAIL"):
		return 1
	}
	return 0
}

func (r *reader) expect(want string) {
	if strings.TrimSpace(r.lastShown) != strings.TrimSpace(want) {
		r.t.Errorf("a command printed:\n%s\nbut the page has:\n%s", r.lastShown, want)
	}
}

func (r *reader) run(line string, status int) {
	r.commands++
	r.lastShown = ""
	if folder, is := strings.CutPrefix(line, "cd "); is {
		r.dir = filepath.Join(r.dir, strings.TrimSpace(folder))
		return
	} else if strings.Contains(line, "shingle demo") {
		r.tryDemo(line)
		return
	}
	shell := r.shell(r.t.Context(), line)
	out, err := shell.CombinedOutput()
	if shell.ProcessState.ExitCode() != status {
		r.t.Fatalf("%s: %v, want status %d\n%s", line, err, status, out)
	}
	r.lastShown = string(out)
}

func (r *reader) shell(ctx context.Context, line string) *exec.Cmd {
	shell := exec.CommandContext(ctx, "sh", "-c", r.rewrite.Replace(line))
	shell.Dir = r.dir
	shell.Env = append(append(shell.Environ(), r.env...), "PATH="+r.bin+":"+os.Getenv("PATH"), "NO_PROXY=127.0.0.1")
	return shell
}

// tryDemo pastes the curl line that the demo prints, and then presses Ctrl-C.
func (r *reader) tryDemo(line string) {
	ctx, pressCtrlC := context.WithCancel(r.t.Context())
	demo := r.shell(ctx, line)
	demo.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	demo.Cancel = func() error { return syscall.Kill(-demo.Process.Pid, syscall.SIGINT) }
	output, err := demo.StdoutPipe()
	noError(r.t, err)
	demo.Stderr = demo.Stdout
	noError(r.t, demo.Start())
	defer func() {
		pressCtrlC()
		_, _ = io.Copy(io.Discard, output) // It ends when the demo has, which may be after its shell.
		_ = demo.Wait()                    // It reports the interruption.
	}()
	var shown strings.Builder
	for lines := bufio.NewScanner(output); lines.Scan(); shown.WriteString(lines.Text() + "\n") {
		if strings.HasPrefix(strings.TrimSpace(lines.Text()), "curl ") {
			if r.run(lines.Text(), 0); !strings.Contains(r.lastShown, `"decision":"allow"`) {
				r.t.Errorf("%s printed %s", lines.Text(), r.lastShown)
			}
			return
		}
	}
	r.t.Fatalf("%s ended with no curl line:\n%s", line, &shown)
}

func TestTheREADME(t *testing.T) {
	testenv.Program(t, "curl", "curl")
	testenv.Program(t, "make", "make")
	r := newReader(t, "..")
	r.env = []string{"GOBIN=" + r.bin}
	r.rewrite = strings.NewReplacer("make test", "make --dry-run test") // This test is among those that it would run.
	r.follow("README.md")
}

func TestTheTutorial(t *testing.T) {
	r := newReader(t, t.TempDir()).withShingle()
	r.db = testenv.StartDatabaseServer(t, "postgres").NewDatabase(t)
	r.env = append(r.env, "DATABASE_URL="+strings.Replace(r.db.DSN, "@", ":secret@", 1))
	r.follow("docs/tutorial.md")
}

func TestTheCommandLinePage(t *testing.T) {
	r := newReader(t, "../examples/newsroom").withShingle()
	r.rewrite = strings.NewReplacer(" --principal", " --format text --principal") // The page shows a terminal.
	r.follow("docs/cli.md")
}

func TestTheTestingPage(t *testing.T) {
	dir := t.TempDir()
	noError(t, os.CopyFS(dir, os.DirFS("../examples/newsroom")))
	newReader(t, dir).withShingle().follow("docs/testing.md")
}

func TestThePageOnChanges(t *testing.T) {
	testenv.Program(t, "git", "git")
	dir := t.TempDir()
	noError(t, os.CopyFS(dir, os.DirFS("../examples/newsroom")))
	r := newReader(t, dir).withShingle()
	r.env = append(r.env, "NATS_URL="+testenv.StartNATS(t).URL, "BASE=HEAD", "GITHUB_STEP_SUMMARY=summary.md")
	r.run(`shingle publish --nats "$NATS_URL" && git init && git add . && git -c user.name=a -c user.email=a@example.com commit -m before`, 0)
	if r.follow("docs/changes.md"); !strings.Contains(r.lastShown, `"lost":{"count":3,`) {
		t.Errorf("publish printed %s", r.lastShown)
	}
	page, err := os.ReadFile("../docs/changes.md")
	noError(t, err)
	for _, step := range regexp.MustCompile(`(?m)^ +- run: (.*)$`).FindAllStringSubmatch(string(page), -1) {
		r.run(step[1], 0)
	}
	if r.run("cat summary.md", 0); !strings.Contains(r.lastShown, "| `Action::\"read\"` | 0 | 3 | `hold` |") {
		t.Errorf("the job's summary is %s", r.lastShown)
	}
}

func TestTheProtocolsPage(t *testing.T) {
	testenv.Program(t, "curl", "curl")
	url := keepRunning(t, "serve --listen 127.0.0.1:0 --config ../examples/newsroom/shingle.yaml").url()
	r := newReader(t, t.TempDir())
	r.rewrite = strings.NewReplacer("localhost:8480", url)
	r.follow("docs/protocols.md")
}

func TestTheExamples(t *testing.T) {
	for _, name := range []string{"newsroom", "partial", "exec-loader"} {
		t.Run(name, func(t *testing.T) {
			if name == "exec-loader" {
				testenv.Program(t, "python3", "python3")
			}
			newReader(t, "../examples/"+name).withShingle().follow("examples/" + name + "/README.md")
		})
	}
}
