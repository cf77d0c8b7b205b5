// Package typeparts converts the parts that a manifest lists to the form in which sources are asked about them.
package typeparts

import (
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/manifest"
)

var sections = [...]facts.Section{
	manifest.PartAttribute: facts.InAttrs, manifest.PartTags: facts.InTags, manifest.PartParents: facts.InParents,
}

// From converts the parts, and keeps their order.
func From(parts []manifest.Part) []facts.TypePart {
	converted := make([]facts.TypePart, len(parts))
	for i, part := range parts {
		converted[i] = facts.TypePart{Type: part.Type, Section: sections[part.Kind], Path: part.Path, Probed: part.Probed, Policy: part.Policy}
	}
	return converted
}
