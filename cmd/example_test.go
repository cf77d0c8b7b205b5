package cmd_test

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/shingle-authz/shingle/cmd"
)

func ExampleRun() {
	err := cmd.Run(context.Background(), []string{
		"authorize", "--config", "../examples/newsroom/shingle.yaml", "--format", "text",
		"--principal", `User::"carol"`, "--action", `Action::"read"`, "--resource", `Story::"harbour"`,
	}, os.Stdin, os.Stdout, os.Stderr)
	fmt.Println(errors.Is(err, cmd.ErrDenied))
	// Output:
	// DENY
	//   no policy permits it
	// true
}
