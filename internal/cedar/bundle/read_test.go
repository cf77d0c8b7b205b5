package bundle_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/testing/gen"
)

func writeFiles(t *testing.T, files map[string]string) {
	t.Helper()
	t.Chdir(t.TempDir())
	for name, text := range files {
		if err := os.MkdirAll(filepath.Dir(name), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func TestAFolderIsReadInOrderOfPath(t *testing.T) {
	writeFiles(t, map[string]string{
		"schema.json": gen.SchemaText(), "links.json": "[]", "README.md": "no", ".git/x.cedar": "no", "._b.cedar": "no",
		"b.CEDAR": when("2 < 3"), "a/z.json": jsonPolicy(`{"Value": true}`), "c.cedar": "// empty",
	})
	if err := os.Symlink("..", "a/loop"); err != nil {
		t.Skip(err)
	}
	from, err := bundle.Read("schema.json", ".", "links.json")
	if err != nil {
		t.Fatal(err)
	}
	var names []string
	for _, file := range from.Policies {
		names = append(names, filepath.ToSlash(file.Name))
	}
	if want := []string{"a/z.json", "b.CEDAR", "c.cedar"}; !slices.Equal(names, want) {
		t.Errorf("read %q, want %q", names, want)
	}
	if compile(t, from, nil).Version() != compile(t, sources(when("true")+when("2 < 3"), ""), nil).Version() {
		t.Error("ids do not run on from file to file")
	}
}

func TestUnreadableInputs(t *testing.T) {
	writeFiles(t, map[string]string{"s": "", "empty/notes.txt": "", "broken/a.cedar": ""})
	if err := os.Symlink("nowhere", "broken/forbids.cedar"); err != nil {
		t.Skip(err)
	}
	for paths, want := range map[[3]string]string{
		{"s", "empty", ""}:  "holds no .cedar or .json",
		{"s", "broken", ""}: "forbids.cedar",
		{"x", "s", ""}:      "reading the schema",
		{"s", "s", "x"}:     "reading the links",
		{"s", "", ""}:       "both a schema and policies",
	} {
		if _, err := bundle.Read(paths[0], paths[1], paths[2]); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", paths, err, want)
		}
	}
}

func TestOtherInputsInAFolderAreSkipped(t *testing.T) {
	writeFiles(t, map[string]string{"s": "", "p/a.cedar": "", "p/more/b.json": "", "p/entities.json": ""})
	// A folder or a .cedar file is never another input.
	others := []string{"p/../p/entities.json", "absent.json", "", "p/more", "p/a.cedar"}
	paths, err := bundle.Paths("s", "p", "", others...)
	if want := []string{filepath.FromSlash("p/a.cedar"), filepath.FromSlash("p/more/b.json"), "s"}; err != nil || !slices.Equal(paths, want) {
		t.Errorf("listed %q, %v; want %q", paths, err, want)
	}
	if from, err := bundle.Read("s", "p", "", others...); err != nil || len(from.Policies) != 2 {
		t.Errorf("read %q, %v", from.Policies, err)
	}
}
