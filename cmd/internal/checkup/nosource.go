package checkup

import (
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/manifest"
	"github.com/shingle-authz/shingle/policy"
)

const maxTypesNamed = 5

// MissingSource says what goes wrong if the policies read entities and no source is configured. Otherwise it returns "".
func MissingSource(cfg *config.Config, b *policy.Bundle) string {
	if cfg.Entities != "" || cfg.LoaderURL != "" || cfg.Sources != nil {
		return ""
	}
	var names []string
	for _, read := range manifest.Compute(b).Parts() {
		names = append(names, string(read.Type))
	}
	slices.Sort(names)
	if names = slices.Compact(names); len(names) == 0 {
		return ""
	} else if len(names) > maxTypesNamed {
		names = append(names[:maxTypesNamed], "...")
	}
	return fmt.Sprintf("decisions may be wrong: the policies read entities (%s) that no source serves, and a forbid that reads an absent one does not apply. "+
		"Give --entities, --loader-url or `sources`; if every request brings its own entities, give --entities a file that holds []", strings.Join(names, ", "))
}
