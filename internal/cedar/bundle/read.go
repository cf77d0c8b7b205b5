package bundle

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Read reads the files of a bundle. The policies are a file or a folder. The path of the links may be empty.
// Other inputs are JSON files that may lie in that folder and hold no policies.
func Read(schemaPath, policiesPath, linksPath string, otherInputs ...string) (Inputs, error) {
	if schemaPath == "" || policiesPath == "" {
		return Inputs{}, errors.New("both a schema and policies are needed")
	}
	folders := []string{filepath.Dir(schemaPath), filepath.Dir(policiesPath), policiesPath, filepath.Dir(linksPath)}
	for {
		before := configMapVersions(folders)
		sources, err := readOnce(schemaPath, policiesPath, linksPath, otherInputs)
		if slices.Equal(before, configMapVersions(folders)) {
			return sources, err
		}
	}
}

// Paths lists the files that Read would read now. With an error it still lists those that it knows of.
func Paths(schemaPath, policiesPath, linksPath string, otherInputs ...string) ([]string, error) {
	paths, err := policyPaths(policiesPath, schemaPath, linksPath, otherInputs)
	paths = append(paths, schemaPath)
	if linksPath != "" {
		paths = append(paths, linksPath)
	}
	return paths, err
}

// configMapVersions returns values that change when Kubernetes swaps the files of a folder.
// Read compares them before and after, so that it never mixes old files with new ones.
func configMapVersions(folders []string) []string {
	targets := make([]string, len(folders))
	for i, folder := range folders {
		targets[i], _ = os.Readlink(filepath.Join(folder, "..data")) // Most folders have none.
	}
	return targets
}

func readOnce(schemaPath, policiesPath, linksPath string, otherInputs []string) (Inputs, error) {
	var failures []error
	read := func(what, path string) File {
		data, err := os.ReadFile(path)
		if err != nil {
			failures = append(failures, fmt.Errorf("reading the %s: %w", what, err))
		}
		return File{Name: path, Data: data}
	}
	sources := Inputs{Schema: read("schema", schemaPath), FromDisk: true}
	paths, err := policyPaths(policiesPath, schemaPath, linksPath, otherInputs)
	if err != nil {
		failures = append(failures, fmt.Errorf("reading the policies: %w", err))
	}
	for _, path := range paths {
		sources.Policies = append(sources.Policies, read("policies", path))
	}
	if linksPath != "" {
		sources.Links = []File{read("links", linksPath)}
	}
	return sources, errors.Join(failures...)
}

func policyPaths(root, schemaPath, linksPath string, otherInputs []string) ([]string, error) {
	if info, err := os.Stat(root); err != nil {
		return nil, err
	} else if !info.IsDir() {
		return []string{root}, nil
	}
	w := folderWalker{seen: map[string]bool{}}
	for _, path := range []string{schemaPath, linksPath} {
		if path != "" {
			_, _ = w.isNew(path) // Reading it reports the error.
		}
	}
	for _, path := range otherInputs {
		// Not every command reads these, so a folder or a .cedar file that is named by mistake must not hide its policies.
		if info, err := os.Stat(path); err == nil && !info.IsDir() && !strings.EqualFold(filepath.Ext(path), ".cedar") {
			_, _ = w.isNew(path)
		}
	}
	if err := w.visit(root, true); err != nil {
		return nil, err
	}
	if w.paths == nil {
		return nil, fmt.Errorf("%s holds no .cedar or .json policy files", root)
	}
	slices.SortFunc(w.paths, func(a, b string) int { return strings.Compare(filepath.ToSlash(a), filepath.ToSlash(b)) })
	return w.paths, nil
}

// folderWalker collects policy files. It follows symbolic links, and visits each file and folder once.
type folderWalker struct {
	seen  map[string]bool
	paths []string
}

func (w *folderWalker) isNew(path string) (bool, error) {
	resolved, err := filepath.Abs(path)
	if err == nil {
		resolved, err = filepath.EvalSymlinks(resolved)
	}
	if err != nil || w.seen[resolved] {
		return false, err
	}
	w.seen[resolved] = true
	return true, nil
}

func (w *folderWalker) visit(path string, isFolder bool) error {
	if isNew, err := w.isNew(path); !isNew {
		return err
	}
	if !isFolder {
		w.paths = append(w.paths, path)
		return nil
	}
	entries, err := os.ReadDir(path)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if err := w.visitEntry(filepath.Join(path, entry.Name()), entry); err != nil {
			return err
		}
	}
	return nil
}

func (w *folderWalker) visitEntry(path string, entry fs.DirEntry) error {
	name := strings.ToLower(entry.Name())
	if strings.HasPrefix(name, ".") || strings.HasPrefix(name, "~$") || name == "__macosx" {
		return nil
	}
	isPolicy := strings.HasSuffix(name, ".cedar") || strings.HasSuffix(name, ".json") && !strings.HasSuffix(name, ".cedarschema.json")
	info, err := os.Stat(path)
	switch {
	case err != nil && (isPolicy || filepath.Ext(name) == ""):
		return err // A broken link may have led to a forbid.
	case err == nil && (info.IsDir() || isPolicy && info.Mode().IsRegular()):
		return w.visit(path, info.IsDir())
	}
	return nil
}
