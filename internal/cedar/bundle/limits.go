package bundle

import (
	"fmt"

	"github.com/cedar-policy/cedar-go/x/exp/ast"
)

// Parsing, validation and evaluation all recurse, and a stack overflow cannot be recovered from.
const (
	maxPolicyBytes = 1 << 20
	maxBrackets    = 500
	maxDepth       = 10_000
	maxNodes       = 1_000_000
	// maxGuards is there because the time that cedar-go's validator takes is cubic in the guards that hold at once.
	maxGuards = 500
)

var errTooComplex = fmt.Errorf("its conditions are too complex: the limits are %d operators deep, %d in all, and %d `has` tests in force at once",
	maxDepth, maxNodes, maxGuards)

// checkSize counts nodes as later walks meet them. `has a.b` and `is T in e` repeat their operand, so nesting them doubles the work.
func checkSize(policy *ast.Policy) error {
	var m meter
	if m.walk(conjunction(policy.Conditions), 1); m.exceeded {
		return errTooComplex
	}
	return nil
}

type meter struct {
	nodes    int
	exceeded bool
}

// walk returns a bound on how many guards hold at once within the node.
func (m *meter) walk(node ast.IsNode, depth int) (guards int) {
	m.nodes++
	if m.exceeded = m.exceeded || m.nodes > maxNodes || depth > maxDepth; m.exceeded {
		return 0
	}
	if isIn, repeats := node.(ast.NodeTypeIsIn); repeats {
		m.walk(isIn.Left, depth+1)
	}
	_, isAnd := node.(ast.NodeTypeAnd)
	for _, operand := range operands(node) {
		if inner := m.walk(operand, depth+1); isAnd {
			guards += inner
		} else {
			guards = max(guards, inner)
		}
	}
	switch node.(type) {
	case ast.NodeTypeHas, ast.NodeTypeHasTag:
		guards++
	}
	m.exceeded = m.exceeded || guards > maxGuards
	return guards
}

func operands(node ast.IsNode) []ast.IsNode {
	var found []ast.IsNode
	ast.Inspect(ast.NewNode(node), func(met ast.IsNode) bool {
		found = append(found, met)
		return len(found) == 1
	})
	return found[1:]
}
