package cmd

import (
	"bufio"
	"context"
	"errors"
	"io"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/shingle-authz/shingle/examples/newsroom"
)

// asShingle makes the test binary stand in for the program.
const asShingle = "TEST_AS_SHINGLE"

func TestMain(m *testing.M) {
	if os.Getenv(asShingle) != "" {
		Main()
	}
	goleak.VerifyTestMain(m)
}

// inNewsroom makes a copy of the example the working folder.
func inNewsroom(t *testing.T) {
	dir := t.TempDir()
	noError(t, os.CopyFS(dir, newsroom.Files))
	t.Chdir(dir)
}

func noError(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var shellWord = regexp.MustCompile(`'[^']*'|\S+`)

func splitLine(line string) []string {
	args := shellWord.FindAllString(line, -1)
	for i := range args {
		args[i] = strings.Trim(args[i], "'")
	}
	return args
}

func runLine(ctx context.Context, line, stdin string) (string, error) {
	var stdout, stderr strings.Builder
	err := Run(ctx, splitLine(line), strings.NewReader(stdin), &stdout, &stderr)
	return stdout.String(), err
}

func processOf(t *testing.T, line string) *exec.Cmd {
	self, err := os.Executable()
	noError(t, err)
	process := exec.CommandContext(t.Context(), self, splitLine(line)...)
	process.Env = append(os.Environ(), asShingle+"=1")
	return process
}

const (
	readsHarbour = ` --action 'Action::"read"' --resource 'Story::"harbour"'`
	aliceAsJSON  = `{"principal": "User::\"alice\"", "action": "Action::\"read\"", "resource": "Story::\"harbour\""}`
)

func TestExitStatus(t *testing.T) {
	inNewsroom(t)
	for principal, want := range map[string]int{`User::"alice"`: 0, `User::"carol"`: 2, `Usr::"alice"`: 1} {
		process := processOf(t, "authorize --principal "+principal+readsHarbour)
		stdout, _ := process.Output()
		if got := process.ProcessState.ExitCode(); got != want || strings.Contains(string(stdout), `"decision"`) != (want != 1) {
			t.Errorf("%s: status %d with %q, want %d", principal, got, stdout, want)
		}
	}
}

func TestCommandOutput(t *testing.T) {
	inNewsroom(t)
	noError(t, os.WriteFile("context.json", []byte(`{"mfa": true}`), 0o600))
	for line, want := range map[string]string{
		"authorize --request-json -":                                             `"decision":"allow"`,
		"authorize --request-json - --explain --format text":                     `Story::"harbour" from source`,
		"slice --request-json - --shape conforming":                              `"salary":61000`,
		`partial --action 'Action::"edit"' --context context.json`:               `resource.author == principal`,
		`partial --action 'Action::"read"' --format text`:                        `@id("desk-reads-drafts")`,
		"manifest --entities unread.json":                                        `Action::"read"`,
		"manifest --format json":                                                 `{"format":1,`,
		"manifest --compare policies.cedar --format json":                        "[]\n",
		"manifest --compare policies-next.cedar --config sql.yaml --format json": "suspended",
		"--version":                    "shingle version ",
		"completion bash":              "__start_shingle",
		"__complete slice --shape ''":  "minimal\nconforming\n",
		"__complete slice --schema ''": ":0\n", // The shell offers files.
		"__complete slice --action ''": ":4\n", // It offers none.
		"__complete capture un":        "uninstall",
	} {
		if got, err := runLine(t.Context(), line, aliceAsJSON); err != nil || !strings.Contains(got, want) {
			t.Errorf("shingle %s: got %q, %v; want %q", line, got, err, want)
		}
	}
}

func TestCommandMistakes(t *testing.T) {
	inNewsroom(t)
	noError(t, os.WriteFile("cut.json", []byte("{\n\"principal\": "), 0o600))
	for line, want := range map[string]string{
		"authorise":                                 "authorize",
		"authorize":                                 "a request is needed",
		"authorize --principle a":                   "did you mean `--principal`",
		"authorize --principal User::alice":         `a shell needs in quotes`,
		"authorize request.json":                    "takes only flags",
		"link remove":                               "the link's id",
		"completion tcsh":                           "tcsh",
		"authorize" + readsHarbour:                  "placeholder",
		"authorize --request-json - --action a":     "give either",
		"authorize --request-json cut.json":         "cut.json: line 2",
		"authorize --request-json gone.json":        "gone.json",
		"slice --request-json - --shape whole":      `"minimal" or "conforming"`,
		"slice --request-json - --entities no.json": "no.json",
		"slice --request-json - --format xml":       "text or json",
		"manifest --schema=":                        "--schema and --policies",
		"manifest --compare gone.cedar":             "to compare with",
		"serve --config gone.yaml":                  "gone.yaml",
		"serve --cache-ttl 5":                       "--cache-ttl",
	} {
		if out, err := runLine(t.Context(), line, aliceAsJSON); err == nil || errors.Is(err, ErrDenied) || !strings.Contains(err.Error(), want) || out != "" {
			t.Errorf("shingle %s: got %q, %v; want an error with %q", line, out, err, want)
		}
	}
}

func TestOutputIsTextOnATerminal(t *testing.T) {
	terminal, err := os.OpenFile("/dev/ptmx", os.O_RDWR, 0)
	if err != nil || runtime.GOOS != "linux" {
		t.Skip("it needs Linux's pseudo-terminals")
	}
	defer terminal.Close()
	inNewsroom(t)
	noError(t, Run(t.Context(), splitLine("authorize --request-json -"), strings.NewReader(aliceAsJSON), terminal, io.Discard))
	if echoed, err := bufio.NewReader(terminal).ReadString('\n'); err != nil || strings.TrimSpace(echoed) != "ALLOW" {
		t.Errorf("got %q, %v", echoed, err)
	}
}

func TestTheExampleHoldsTheSameDataTwice(t *testing.T) {
	inNewsroomDatabase(t)
	for user, story := range map[string]string{"alice": "harbour", "bob": "final", "carol": "trams"} {
		line := `slice --shape conforming --policies policies-next.cedar --action 'Action::"read"' --principal 'User::"` + user + `"' --resource 'Story::"` + story + `"'`
		fromFile, fileErr := runLine(t.Context(), line, "")
		fromSQL, sqlErr := runLine(t.Context(), line+" --config sql.yaml", "")
		if noError(t, errors.Join(fileErr, sqlErr)); fromFile != fromSQL {
			t.Errorf("the entity file gives %s and the tables give %s", fromFile, fromSQL)
		}
	}
}

func TestCollectorPace(t *testing.T) {
	const mib = 1 << 20
	for _, test := range []struct {
		live, cached int64
		percent      int
	}{{0, 0, 1200}, {24 * mib, 0, 200}, {500 * mib, 0, 100}, {276 * mib, 256 * mib, 17}, {4000 * mib, 4096 * mib, 16}} {
		if got := gcPercent(test.live, test.cached); got != test.percent {
			t.Errorf("%+v: got %d", test, got)
		}
	}
}
