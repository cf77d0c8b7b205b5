package config

import (
	"os"
	"path/filepath"
)

// otherInputs lists the files that are named as entities, a request or configuration. It also looks at settings that
// this command does not use, so that `publish` and `serve` find the same policies in a folder.
func (b *Binding) otherInputs(f *file) []string {
	paths := append(f.entityFiles(), f.name, os.Getenv("SHINGLE_ENTITIES"))
	for _, name := range []string{"entities", "request-json", "context"} {
		if flag := b.flags.Lookup(name); flag != nil {
			paths = append(paths, flag.Value.String())
		}
	}
	return paths
}

// entityFiles returns the paths of the entity files that shingle.yaml names.
// It skips malformed settings, which a command that uses the sources will report.
func (f *file) entityFiles() []string {
	var written []string
	if node := f.values["entities"]; node != nil {
		var text string
		_ = node.Decode(&text)
		written = append(written, text)
	}
	if node := f.values["sources"]; node != nil {
		var sources map[string]struct{ Kind, Path string }
		_ = node.Decode(&sources)
		for _, source := range sources {
			if kind, _ := expand(source.Kind); kind == "file" {
				written = append(written, source.Path)
			}
		}
	}
	var paths []string
	for _, text := range written {
		if path, err := expand(text); err == nil && filepath.IsAbs(path) {
			paths = append(paths, path)
		} else if err == nil {
			paths = append(paths, filepath.Join(f.dir, path))
		}
	}
	return paths
}
