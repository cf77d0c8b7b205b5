package cmd

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/shingle-authz/shingle/cmd/internal/config"
)

// This file lets a command line that was written for the Cedar CLI run unchanged.

// addIgnoredCedarFlags accepts the flags of `cedar authorize` that ask for what Shingle always does.
func addIgnoredCedarFlags(c *cobra.Command) {
	flags := c.Flags()
	flags.BoolP("verbose", "v", false, "changes nothing: the deciding policies are always shown")
	flags.Var(&choice{options: []string{"true", "false"}}, "request-validation", "changes nothing: a request is always checked against the schema")
}

// readPipedPolicies reads the policies from standard input if nothing else names any, and the request does not come from there.
func readPipedPolicies(c *cobra.Command, cfg *config.Config, request *requestFlags) (err error) {
	if cfg.Schema == "" || cfg.Policies != "" || request.file == "-" || request.context == "-" {
		return nil
	}
	if file, is := c.InOrStdin().(*os.File); is && isTerminal(file) {
		return nil
	}
	cfg.PipedPolicies, err = io.ReadAll(c.InOrStdin())
	return err
}

// bindErrorFormat adds the Cedar CLI's --error-format to every command.
// The function that it returns marks an error to be printed as JSON, if that format was chosen.
func bindErrorFormat(root *cobra.Command) func(error) error {
	format := &choice{options: []string{"human", "plain", "json"}}
	root.PersistentFlags().VarP(format, "error-format", "f", "form of an error; human and plain are the same")
	return func(err error) error {
		if format.chosen != "json" || err == nil || errors.Is(err, ErrDenied) {
			return err
		}
		return jsonError{err}
	}
}

// jsonError is an error that Main prints as JSON.
type jsonError struct{ error }

func (e jsonError) Unwrap() error { return e.error }

func printError(w io.Writer, err error) {
	if errors.As(err, new(jsonError)) {
		_ = json.NewEncoder(w).Encode(map[string]string{"severity": "error", "message": err.Error()}) // There is nowhere else to report.
	} else {
		fmt.Fprintln(w, "shingle:", err)
	}
}
