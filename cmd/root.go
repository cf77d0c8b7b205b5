// Package cmd is Shingle's command line as a library.
// A program that registers a loader and then calls [Main] is a full shingle with one more kind of source.
//
// Start reading at newRootCommand, which lists the commands. serve.go starts a gateway,
// and request.go holds what the commands that answer one request have in common.
package cmd

import (
	"context"
	"errors"
	"io"
	"os"
	"runtime/debug"

	"github.com/redis/go-redis/v9/logging"
	"github.com/spf13/cobra"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	_ "github.com/shingle-authz/shingle/loader/sqlsource" // Registers the SQL kinds.
)

// ErrDenied is what [Run] returns when `shingle authorize` has printed a denial, or `shingle impact` a decision that changes.
var ErrDenied = errors.New("the request is denied")

// version is set by the linker in a release.
var version string

// Main runs the process's command line, and exits: with 0 for success, 2 for a denial and 1 for an error.
// SIGINT or SIGTERM stops the command gracefully, and a second one stops it at once.
func Main() {
	ctx := untilSignal()
	logging.Disable() // go-redis would print every failed dial; the cache logs an outage once.
	switch err := Run(context.WithValue(ctx, ownsProcess{}, true), os.Args[1:], os.Stdin, os.Stdout, os.Stderr); {
	case err == nil:
		os.Exit(0)
	case errors.Is(err, ErrDenied):
		os.Exit(2)
	default:
		printError(os.Stderr, err)
		os.Exit(1)
	}
}

// Run runs one command line, given without the program's name, until it is done or ctx ends.
// Several may run in one process.
func Run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) error {
	root := newRootCommand()
	root.SetArgs(append([]string{}, args...)) // Given nil, cobra would read the process's own.
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	formatted := bindErrorFormat(root)
	addCompletion(root)
	return formatted(sayWhyStopped(ctx, root.ExecuteContext(ctx)))
}

func newRootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "shingle",
		Short: "Load exactly the entity data that Cedar policies can read, and decide with it",
		Example: `  shingle demo
  shingle serve --schema app.cedarschema --policies policies.cedar --entities entities.json`,
		Version:       buildVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetFlagErrorFunc(explainFlagError)
	addGroup(root, "Start and serve:", newDemoCommand(config.Default()), newInitCommand(), newCheckCommand(), newServeCommand())
	addGroup(root, "Ask, with no gateway running:",
		newManifestCommand(), newAuthorizeCommand(), newSliceCommand(), newPartialCommand(), newFilterCommand(), newListCommand())
	addGroup(root, "Review a policy change:", newTestCommand(), newImpactCommand())
	addGroup(root, "Keep gateways current:", newPublishCommand(), newInvalidateCommand(), newLinkCommand(), newStatusCommand(), newCaptureCommand())
	return root
}

func buildVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, module := range append(info.Deps, &info.Main) {
			if module.Path == "github.com/shingle-authz/shingle" && module.Version != "" {
				return module.Version
			}
		}
	}
	return "(devel)"
}
