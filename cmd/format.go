package cmd

import (
	"errors"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/mattn/go-isatty"
	"github.com/spf13/cobra"
)

// format is the value of --format: "text", "json", or empty to let the output decide.
type format string

func bindFormat(c *cobra.Command) *format {
	f := new(format)
	c.Flags().Var(f, "format", "form of the output (default: text on a terminal, else json)")
	return f
}

// bindTextFormat is for a command that prints text unless JSON is asked for.
func bindTextFormat(c *cobra.Command) *format {
	f := new(format("text"))
	c.Flags().Var(f, "format", "form of the output")
	return f
}

// printEither prints the value as JSON, or else the text, as the format says.
func printEither[T any](c *cobra.Command, f *format, value T, text func() string) error {
	if !f.json(c) {
		return printText(c, text())
	}
	return printJSONLine(c.OutOrStdout(), value)
}

// json reports whether JSON was asked for, or nothing was and the output goes to a program.
func (f *format) json(c *cobra.Command) bool {
	return *f == "json" || *f == "" && !isTerminal(c.OutOrStdout())
}

func (f *format) String() string { return string(*f) }
func (f *format) Type() string   { return "text|json" }

func (f *format) Set(text string) error {
	if text != "text" && text != "json" {
		return errors.New("it is text or json")
	}
	*f = format(text)
	return nil
}

// choice is the value of a flag that takes one of a few words.
type choice struct {
	options []string
	chosen  string
}

func (c *choice) String() string { return c.chosen }
func (c *choice) Type() string   { return strings.Join(c.options, "|") }

func (c *choice) Set(text string) error {
	if !slices.Contains(c.options, text) {
		return errors.New("it is " + strings.Join(c.options, " or "))
	}
	c.chosen = text
	return nil
}

func isTerminal(w io.Writer) bool {
	file, is := w.(*os.File)
	return is && (isatty.IsTerminal(file.Fd()) || isatty.IsCygwinTerminal(file.Fd()))
}
