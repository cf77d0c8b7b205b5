package loader_test

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/loader/loadertest"
	"github.com/shingle-authz/shingle/policy"
)

// childBehaviour makes the test binary a loader's process.
const childBehaviour = "SHINGLE_TEST_CHILD"

// runChild answers well, except that it misbehaves when it is asked for nobody.
func runChild(behaviour string) {
	if behaviour == "fail to start" {
		fmt.Fprint(os.Stderr, "no database")
		os.Exit(3)
	}
	input := bufio.NewScanner(os.Stdin)
	for input.Buffer(nil, 1<<24); input.Scan(); {
		m := readMessage(input.Bytes())
		answer := string(m.answer(testData, false))
		if slices.Contains(m.UIDs, nobody) {
			answer = misbehave(behaviour, m, answer)
		}
		fmt.Print(answer, "\r\n")
		if behaviour == "answer once" {
			return
		}
	}
	if behaviour == "linger" {
		time.Sleep(time.Hour)
	}
}

func misbehave(behaviour string, m message, answer string) string {
	switch behaviour {
	case "die":
		fmt.Print(answer[:len(answer)/2])
		os.Exit(3)
	case "exit":
		os.Exit(3)
	case "hang":
		time.Sleep(time.Hour)
	case "chatter":
		return "looking up nobody\n" + answer
	case "json log":
		return `{"level": "warn", "error": "slow query"}` + "\n" + answer
	case "wrong id":
		return `{"id": 999, "entities": []}`
	case "flood":
		return strings.Repeat("x", 1<<20)
	case "report":
		return `{"error": "no database"}`
	case "no id":
		return `{"entities": []}`
	case "trace":
		fmt.Fprintln(os.Stderr, "trace", m.Traceparent)
	}
	return answer
}

func openChild(t *testing.T, behaviour string, config loader.ExecConfig) loader.Store {
	t.Helper()
	config.Command = []string{must(os.Executable())}
	config.Env = map[string]string{childBehaviour: behaviour, "GORACE": "atexit_sleep_ms=0"}
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	if config.Timeout == 0 {
		config.Timeout = time.Minute
	}
	return closing(t)(loader.OpenExec(config, testSchema))
}

// logLines is a log that a test can wait on.
type logLines chan string

func newLog() (logLines, *slog.Logger) {
	lines := make(logLines, 1000)
	return lines, slog.New(slog.NewTextHandler(lines, nil))
}

func (l logLines) Write(line []byte) (int, error) {
	l <- string(bytes.TrimSpace(line))
	return len(line), nil
}

func (l logLines) await(t *testing.T, text string) {
	t.Helper()
	for deadline := time.After(time.Minute); ; {
		select {
		case line := <-l:
			if strings.Contains(line, text) {
				return
			}
		case <-deadline:
			t.Fatalf("the log never said %q", text)
		}
	}
}

func loadNobody(ctx context.Context, l loader.SimpleEntityLoader) error {
	_, err := l.Load(ctx, []types.EntityUID{nobody})
	return err
}

func TestExecFailsTheCallAndRecovers(t *testing.T) {
	for behaviour, says := range map[string]string{
		"die":      "invalid JSON",
		"exit":     "the process ended (exit status 3)",
		"chatter":  "standard output is for answers only",
		"json log": `a line with no "entities"`,
		"no id":    "unlike its earlier answers",
		"wrong id": `with the id "999"`,
		"flood":    "max_answer_bytes",
		"report":   `the loader failed: "no database"`,
	} {
		t.Run(behaviour, func(t *testing.T) {
			store := openChild(t, behaviour, loader.ExecConfig{MaxAnswerBytes: 1 << 16})
			wantAna(t, store)
			wantError(t, loadNobody(t.Context(), store), says)
			wantAna(t, store)
		})
	}
}

func TestExecReplacesAProcessThatHangs(t *testing.T) {
	log, logger := newLog()
	store := openChild(t, "hang", loader.ExecConfig{Timeout: time.Second, Logger: logger})
	if err := loadNobody(t.Context(), store); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("got %v, want a deadline's error", err)
	}
	log.await(t, "restarting")
	// A starved machine may need more than the timeout to start a process.
	for tries := 1; loadAna(t, store) != nil; tries++ {
		if tries == 30 {
			t.Fatal("the loader did not recover")
		}
	}
}

func TestExecHidesTheDeathOfAProcessBetweenCalls(t *testing.T) {
	store := openChild(t, "answer once", loader.ExecConfig{})
	for range 4 {
		wantAna(t, store)
	}
}

func TestExecBacksOffAndLogsStandardError(t *testing.T) {
	log, logger := newLog()
	store := openChild(t, "fail to start", loader.ExecConfig{Logger: logger})
	for _, text := range []string{`stderr="no database"`, "wait=50ms", "wait=100ms", "wait=200ms"} {
		log.await(t, text)
	}
	wantError(t, loadAna(t, store), "exit status 3")
}

func TestExecCarriesTheTraceAndNeedsNoIDBack(t *testing.T) {
	log, logger := newLog()
	err := errors.Join(
		loadNobody(traced(t.Context()), openChild(t, "trace", loader.ExecConfig{Logger: logger})),
		loadNobody(t.Context(), openChild(t, "no id", loader.ExecConfig{})))
	if err != nil {
		t.Fatal(err)
	}
	log.await(t, "trace "+traceparent)
}

func TestExecCloseEndsAProcessThatLingers(t *testing.T) {
	store := openChild(t, "linger", loader.ExecConfig{})
	wantAna(t, store)
	if err := store.Close(); err != nil {
		t.Fatal(err)
	}
	wantError(t, loadAna(t, store), "closed")
}

func TestExecRefusesBadSettings(t *testing.T) {
	for says, config := range map[string]loader.ExecConfig{
		"`command` must":    {},
		"cannot be started": {Command: []string{"./missing"}, Dir: t.TempDir()},
		"`processes` must":  {Command: []string{"./missing"}, Processes: -1},
	} {
		_, err := loader.OpenExec(config, testSchema)
		wantError(t, err, says)
	}
}

func TestThePythonExampleKeepsTheContract(t *testing.T) {
	const dir = "../examples/exec-loader/"
	bundle := must(policy.Load(dir+"schema.cedarschema", dir+"policies.cedar", ""))
	store := closing(t)(loader.OpenExec(loader.ExecConfig{
		Command: []string{testenv.Program(t, "python3", "install Python 3"), "loader.py", "staff.csv"},
		Dir:     dir, List: true, Timeout: time.Minute, Logger: slog.New(slog.DiscardHandler),
	}, bundle.Schema()))
	want := must(loader.ParseEntities("want", []byte(`[
		{"uid": "User::\"ana\"", "attrs": {"level": 4}, "parents": ["Team::\"platform\"", "Team::\"oncall\""]},
		{"uid": "User::\"bo\"", "attrs": {"level": 2}, "parents": ["Team::\"platform\""]},
		{"uid": "User::\"zoë\"", "attrs": {"level": 5}, "parents": []}]`), bundle.Schema()))
	if err := loadertest.Check(t.Context(), store, allOf(want)); err != nil {
		t.Error(err)
	}
	e := must(engine.New(bundle, store, engine.Options{}))
	for uid := range want {
		request := engine.Request{Principal: uid, Action: types.NewEntityUID("Action", "deploy"), Resource: types.NewEntityUID("Service", "api")}
		if result := must(e.Authorize(t.Context(), request)); result.Allow != (uid == ana) {
			t.Errorf("%s: got %+v", uid, result)
		}
	}
}
