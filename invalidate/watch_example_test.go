package invalidate_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/shingle-authz/shingle/invalidate"
	"github.com/shingle-authz/shingle/policy"
)

func ExampleWatchFiles() {
	dir, err := os.MkdirTemp("", "policies")
	if err != nil {
		log.Panic(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	write := func(name, text string) string {
		path := filepath.Join(dir, name)
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			log.Panic(err)
		}
		return path
	}
	files := invalidate.Files{
		Schema:   write("app.cedarschema", `entity User; action greet appliesTo { principal: User, resource: User };`),
		Policies: write("policies.cedar", `permit (principal, action, resource);`),
	}
	bundle, err := policy.Load(files.Schema, files.Policies, files.Links)
	if err != nil {
		log.Panic(err)
	}

	swapped := make(chan *policy.Bundle, 1)
	swap := func(_ context.Context, next *policy.Bundle) error {
		swapped <- next // A real program calls Engine.With here, as the embedding example does.
		return nil
	}
	stop, err := invalidate.WatchFiles(invalidate.Policies{Bundle: bundle, Files: files, Swap: swap}, nil)
	if err != nil {
		log.Panic(err)
	}
	defer stop()

	write("policies.cedar", `forbid (principal, action, resource);`)
	fmt.Println("a new version:", (<-swapped).Version() != bundle.Version())
	// Output: a new version: true
}
