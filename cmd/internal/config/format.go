package config

import (
	"errors"
	"fmt"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/lex"
	"github.com/shingle-authz/shingle/internal/text/textfile"
)

// checkFormats refuses files that are not in the format that --schema-format or --policy-format states.
// The flags have no other use, since a file's format is detected from its content.
func (c *Config) checkFormats(sources bundle.Inputs) error {
	problems := []error{checkFormat(sources.Schema, "--schema-format", c.SchemaFormat)}
	for _, file := range sources.Policies {
		problems = append(problems, checkFormat(file, "--policy-format", c.PolicyFormat))
	}
	return errors.Join(problems...)
}

func checkFormat(file bundle.File, flag, stated string) error {
	if stated == "" {
		return nil
	}
	text, err := textfile.Decode(file.Data)
	switch isJSON := lex.IsJSON(text); {
	case err != nil:
		return fmt.Errorf("%s: %w", file.Name, err)
	case stated == "json" && !isJSON:
		return fmt.Errorf("%s: %s is json, but the file is not JSON", file.Name, flag)
	case stated == "cedar" && isJSON:
		return fmt.Errorf("%s: %s is cedar, but the file is JSON", file.Name, flag)
	}
	return nil
}
