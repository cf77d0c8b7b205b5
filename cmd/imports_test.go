package cmd_test

import (
	"os/exec"
	"path/filepath"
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

func TestInternalHasAtMostEightFolders(t *testing.T) {
	folders, err := filepath.Glob("../internal/*")
	if err != nil || len(folders) == 0 || len(folders) > 8 {
		t.Errorf("got %q, %v; put a new package beneath its owner, or in the folder of its subject", folders, err)
	}
}

// librariesOfBinary returns the packages in the program when it is built with the tags, one on each line.
func librariesOfBinary(t *testing.T, tags string) string {
	listing, err := exec.CommandContext(t.Context(), "go", "list", "-deps", "-tags", tags, "./shingle").Output()
	if err != nil {
		t.Fatal(err)
	}
	return string(listing)
}

func TestBuildTagsLeaveLibrariesOut(t *testing.T) {
	whole := librariesOfBinary(t, "")
	if strings.Contains(whole, "google.golang.org/grpc") {
		t.Error("the binary links gRPC")
	}
	for tag, library := range map[string]string{
		"shingle_noaws":    "github.com/aws/",
		"shingle_nonats":   "github.com/nats-io/nats-server/",
		"shingle_nosqlite": "modernc.org/",
	} {
		if with, without := strings.Contains(whole, library), strings.Contains(librariesOfBinary(t, tag), library); !with || without {
			t.Errorf("%s is linked: %t by default, and %t with %s", library, with, without, tag)
		}
	}
}
