package schema

import (
	"bytes"
	"fmt"

	cedarschema "github.com/cedar-policy/cedar-go/x/exp/schema"

	"github.com/shingle-authz/shingle/internal/textfile"
)

// Parse reads a schema in either of Cedar's syntaxes. The name is for error messages.
func Parse(name string, data []byte) (*Schema, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	var parsed cedarschema.Schema
	parsed.SetFilename(name)
	if bytes.HasPrefix(bytes.TrimSpace(text), []byte("{")) {
		err = parsed.UnmarshalJSON(text)
	} else {
		err = parsed.UnmarshalCedar(text)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	resolved, err := parsed.Resolve()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	s := fromResolved(resolved)
	s.text, s.digest = string(text), s.computeDigest()
	if s.json, err = parsed.MarshalJSON(); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return s, nil
}
