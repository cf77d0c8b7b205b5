package wire

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// splitContext returns the known part of a context, and the paths of its unknowns. The declared type may be nil.
func splitContext(context *jsontree.Node, declared *schema.Type) (*jsontree.Node, [][]types.String) {
	var unknown [][]types.String
	if isUnknown(context) && declared != nil {
		for _, name := range declared.Names {
			unknown = append(unknown, []types.String{name})
		}
		return &jsontree.Node{Kind: jsontree.Object}, unknown
	}
	known := withoutUnknowns(*context, nil, &unknown)
	return &known, unknown
}

func withoutUnknowns(record jsontree.Node, path []types.String, unknown *[][]types.String) jsontree.Node {
	fields := record.Items
	record.Items = nil
	for _, field := range fields {
		here := append(path, types.String(field.Key)) //nolint:gocritic // Siblings may share it: a path that is kept is cloned.
		switch {
		// A member of a set has no path that a residual could name, so the whole set is unknown with it.
		case isUnknown(&field), field.Kind == jsontree.Array && holdsUnknown(field):
			*unknown = append(*unknown, slices.Clone(here))
		case field.Kind == jsontree.Object:
			record.Items = append(record.Items, withoutUnknowns(field, here, unknown))
		default:
			record.Items = append(record.Items, field)
		}
	}
	return record
}

func isUnknown(node *jsontree.Node) bool {
	fn := node.Get("__extn").Get("fn")
	return len(node.Items) == 1 && fn != nil && fn.Text == "unknown"
}

func holdsUnknown(node jsontree.Node) bool {
	return isUnknown(&node) || slices.ContainsFunc(node.Items, holdsUnknown)
}
