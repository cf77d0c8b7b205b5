package clients

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func TestTypeScript(t *testing.T) {
	node := testenv.Program(t, "node", "install Node.js 20 or later")
	compiler := installed(t, "clients/typescript/node_modules/typescript/bin/tsc")
	folder := inRepository(t, "clients/typescript")
	dependOn(t, folder)
	run(t, folder, nil, node, compiler, "--noCheck") // `make lint` checks the types.
	files, err := filepath.Glob(filepath.Join(folder, "test", "*.test.js"))
	if err != nil || len(files) == 0 {
		t.Fatalf("no test files: %v", err)
	}
	t.Log(run(t, folder, startFixtures(t), append([]string{node, "--test", "--test-reporter=spec"}, files...)...))

	if got := followManual(t, "ts", folder, node, "--input-type=module", "-e"); !strings.HasPrefix(got, "true [ 'desk-reads-drafts' ]\n") || !strings.Contains(got, "\nharbour\n") {
		t.Errorf("the manual's example printed %q", got)
	}
}

func TestPython(t *testing.T) {
	python := python(t)
	t.Log(run(t, inRepository(t, "clients/python"), startFixtures(t), python, "-m", "pytest", "-q", "--tb=short", "-p", "no:cacheprovider"))

	if got := followManual(t, "python", inRepository(t, "clients/python/src"), python, "-c"); !strings.HasPrefix(got, "allowed by desk-reads-drafts\n") || !strings.Contains(got, "\nharbour\n") {
		t.Errorf("the manual's example printed %q", got)
	}
}

// followManual runs the manual's first example in a language, against the newsroom.
func followManual(t *testing.T, language, folder string, interpreter ...string) string {
	address := freeAddress(t)
	serve(t, inRepository(t, "examples/newsroom"), address)
	_, rest, _ := strings.Cut(readFile(t, inRepository(t, "docs"), "clients.md"), "```"+language+"\n")
	code, _, _ := strings.Cut(rest, "```")
	return run(t, folder, nil, append(interpreter, strings.ReplaceAll(code, "127.0.0.1:8480", address))...)
}
