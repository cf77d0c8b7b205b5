package cmd_test

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

func TestImportsRunDownTheTable(t *testing.T) {
	const module = "github.com/shingle-authz/shingle/"
	layers := []string{"cmd", "engine", "invalidate", "cache", "loader", "manifest", "policy"}
	layerOf := func(path string) int {
		return slices.IndexFunc(layers, func(layer string) bool { return strings.HasPrefix(path+"/", module+layer+"/") })
	}
	listing, err := exec.CommandContext(t.Context(), "go", "list", "-f", `{{.ImportPath}} {{join .Deps " "}}`, module+"...").Output()
	if err != nil {
		t.Fatal(err)
	}
	seen := map[int]bool{}
	for line := range strings.Lines(string(listing)) {
		paths := strings.Fields(line)
		own := layerOf(paths[0])
		if own < 0 {
			if !strings.HasPrefix(paths[0], module+"internal/") && !strings.HasPrefix(paths[0], module+"examples/") {
				t.Errorf("%s is public, and has no place in the table", paths[0])
			}
			continue
		}
		seen[own] = true
		for _, imported := range paths[1:] {
			if layer := layerOf(imported); layer >= 0 && layer < own {
				t.Errorf("%s depends on %s, which stands above it", paths[0], imported)
			}
		}
	}
	if len(seen) != len(layers) {
		t.Errorf("only %d of the %d layers were found", len(seen), len(layers))
	}
}
