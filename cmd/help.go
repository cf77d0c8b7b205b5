package cmd

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/shingle-authz/shingle/internal/text/suggest"
)

// addGroup lists the commands under a title in the help.
func addGroup(root *cobra.Command, title string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, c := range commands {
		c.GroupID = title
		root.AddCommand(c)
	}
}

// addCompletion must be called after SetOut, because cobra decides at this point where the completion script is written.
func addCompletion(root *cobra.Command) {
	root.CompletionOptions.SetDefaultShellCompDirective(cobra.ShellCompDirectiveNoFileComp)
	completeFlags(root)
	root.InitDefaultCompletionCmd()
	c, _, _ := root.Find([]string{"completion"})
	c.Example = `  source <(shingle completion bash)
  shingle completion fish > ~/.config/fish/completions/shingle.fish`
	c.RunE = showHelp // A command that cannot run takes any argument, so an unknown shell would get the help as its script.
}

func showHelp(c *cobra.Command, _ []string) error { return c.Help() }

// completeFlags chooses each flag's completion from the name that the help gives its value: file, folder, or choices such as text|json.
func completeFlags(c *cobra.Command) {
	c.Flags().VisitAll(func(flag *pflag.Flag) {
		var complete cobra.CompletionFunc
		switch name, _ := pflag.UnquoteUsage(flag); {
		case strings.Contains(name, "|"):
			complete = cobra.FixedCompletions(strings.Split(name, "|"), cobra.ShellCompDirectiveNoFileComp)
		case name == "file", flag.Name == "dsn":
			complete = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault)
		case name == "folder":
			complete = cobra.FixedCompletions(nil, cobra.ShellCompDirectiveFilterDirs)
		default:
			return
		}
		_ = c.RegisterFlagCompletionFunc(flag.Name, complete) // It fails only if the flag has its own.
	})
	for _, sub := range c.Commands() {
		completeFlags(sub)
	}
}

// onlyFlags refuses arguments. Cobra's own check would call one an unknown command.
func onlyFlags(c *cobra.Command, args []string) error {
	if len(args) > 0 {
		return withUsage(c, fmt.Errorf("unexpected argument %q: this command takes only flags", args[0]))
	}
	return nil
}

func explainFlagError(c *cobra.Command, err error) error {
	if unknown, is := errors.AsType[*pflag.NotExistError](err); is {
		var names []string
		c.Flags().VisitAll(func(flag *pflag.Flag) { names = append(names, "--"+flag.Name) })
		err = fmt.Errorf("%w%s", err, suggest.Hint("--"+unknown.GetSpecifiedName(), slices.Values(names)))
	}
	return withUsage(c, err)
}

func withUsage(c *cobra.Command, err error) error {
	return fmt.Errorf("%w\nRun '%s --help' for usage", err, c.CommandPath())
}
