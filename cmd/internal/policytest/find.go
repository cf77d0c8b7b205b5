package policytest

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// finder collects test files. It follows symbolic links, and visits each file and folder once.
type finder struct {
	seen  map[string]bool // by realPath
	files []string
}

func (f *finder) add(path string) error {
	info, err := os.Stat(path)
	if err != nil || f.seen[realPath(path)] {
		return err
	}
	f.seen[realPath(path)] = true
	if !info.IsDir() {
		f.files = append(f.files, path)
		return nil
	}
	entries, err := os.ReadDir(path)
	for _, entry := range entries {
		if inner := filepath.Join(path, entry.Name()); err == nil && mayHoldTests(inner) {
			err = f.add(inner)
		}
	}
	return err
}

func mayHoldTests(path string) bool {
	name := strings.ToLower(filepath.Base(path))
	if strings.HasPrefix(name, ".") || name == "__macosx" {
		return false
	}
	info, err := os.Stat(path)
	return err == nil && info.IsDir() || slices.Contains([]string{".json", ".yaml", ".yml"}, filepath.Ext(name))
}

// realPath is the same for all the names of a file. A path that cannot be resolved, such as a pipe's, stands for itself.
func realPath(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	return path
}
