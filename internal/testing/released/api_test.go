package released_test

import (
	"bytes"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

const module = "github.com/shingle-authz/shingle"

func runIn(t *testing.T, dir string, command ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	process := exec.CommandContext(t.Context(), command[0], command[1:]...)
	process.Dir, process.Stderr = dir, &stderr
	output, err := process.Output()
	if err != nil {
		t.Fatalf("%q: %v\n%s", command, err, &stderr)
	}
	return string(output)
}

// listFolders makes `go test` run the test again after any file has changed. It cannot see what a subprocess reads.
func listFolders(root string) error {
	return filepath.WalkDir(root, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() && (entry.Name() == ".git" || entry.Name() == "node_modules" || entry.Name() == ".venv") {
			return fs.SkipDir
		}
		return err
	})
}

var (
	changedCacheMethod = regexp.MustCompile(`^- \./cache\.\(\*Cache\)\.\w+: changed from (func.*) to (func.*)$`)
	internalFolders    = regexp.MustCompile(regexp.QuoteMeta(module) + `/internal/(\w+/)*`)
)

// onlyMovesInternalTypes reports whether a line from apidiff is about a method of *cache.Cache whose signature is the same
// but for the folders of internal packages. No outside program could name those types, so none can break.
// Any other change of such a method still fails the test, and so does its removal.
func onlyMovesInternalTypes(line string) bool {
	signatures := changedCacheMethod.FindStringSubmatch(strings.TrimSpace(line))
	withoutFolders := func(signature string) string { return internalFolders.ReplaceAllString(signature, "internal/") }
	return signatures != nil && signatures[1] != signatures[2] && withoutFolders(signatures[1]) == withoutFolders(signatures[2])
}

func TestOnlyMovedInternalTypesArePassedOver(t *testing.T) {
	const before, after = module + "/internal/facts.Source", module + "/internal/entity/facts.Source"
	for line, want := range map[string]bool{
		"- ./cache.(*Cache).Origin: changed from func() " + before + " to func() " + after:                    true,
		"- ./cache.(*Cache).Origin: changed from func() " + before + " to func(bool) " + after:                false,
		"- ./cache.(*Cache).Origin: changed from func() " + before + " to func() " + module + "/facts.Source": false,
		"- ./engine.(*Engine).Origin: changed from func() " + before + " to func() " + after:                  false,
		"- ./cache.(*Cache).Origin: removed":                                                                  false,
	} {
		if onlyMovesInternalTypes(line) != want {
			t.Errorf("%s: want %t", line, want)
		}
	}
}

// newestRelease returns the full name of its commit, or "" without the git history.
func newestRelease(t *testing.T, root string) string {
	args := []string{"-C", root, "merge-base", "--independent"}
	for _, entry := range must(os.ReadDir(filepath.Join(testdata, "releases"))) {
		args = append(args, entry.Name())
	}
	output, _ := exec.CommandContext(t.Context(), "git", args...).Output()
	return strings.TrimSpace(string(output))
}

func TestTheGoAPIHasNoIncompatibleChange(t *testing.T) {
	root := filepath.Join(testdata, "..", "..", "..", "..")
	noError(t, listFolders(root))
	// The tool has a module file of its own, which keeps it out of the product's.
	apidiff := strings.TrimSpace(runIn(t, root, "go", "tool", "-n", "-modfile", filepath.Join(testdata, "apidiff.mod"), "apidiff"))
	saveAPI := func(t *testing.T, dir string) string {
		path := filepath.Join(t.TempDir(), "api")
		runIn(t, dir, apidiff, "-m", "-w", path, module)
		return path
	}
	current := saveAPI(t, root)
	newest := newestRelease(t, root)
	eachRelease(t, nil, func(t *testing.T, r release) {
		commit, source := filepath.Base(string(r)), t.TempDir()
		if testing.Short() && newest != "" && !strings.HasPrefix(newest, commit) {
			t.Skip("compiling a release is slow, and the newest one has been compared with this one")
		}
		archive := filepath.Join(source, "source.tar")
		if err := exec.CommandContext(t.Context(), "git", "-C", root, "archive", "-o", archive, commit).Run(); err != nil {
			testenv.Missing(t, "the commit "+commit, "run this in a git clone with its history (git fetch --unshallow)")
		}
		runIn(t, source, "tar", "-xf", archive)
		// Today's API lacks this function, so a comparison that works must report it, and nothing else.
		const control = "./policy.OnlyInThisTest: removed"
		noError(t, os.WriteFile(filepath.Join(source, "policy", "control.go"), []byte("package policy\nfunc OnlyInThisTest() {}\n"), 0o600))
		// The release is compiled only for its types, which takes less time without optimization.
		t.Setenv("GOFLAGS", os.Getenv("GOFLAGS")+" '-gcflags="+module+"/...=-N -l'")
		report := runIn(t, root, apidiff, "-m", "-incompatible", saveAPI(t, source), current)
		if !strings.Contains(report, control) {
			t.Errorf("apidiff did not report %s:\n%s", control, report)
		}
		for line := range strings.Lines(report) {
			if !strings.Contains(line, control) && !strings.Contains(line, "/examples/") && !onlyMovesInternalTypes(line) {
				t.Error(strings.TrimSpace(line))
			}
		}
	})
}
