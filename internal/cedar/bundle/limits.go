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
	// maxHasTests limits the `has` tests in force at once, because cedar-go's validator takes time cubic in their number.
	maxHasTests = 500
)

var errTooComplex = fmt.Errorf("its conditions are too complex: the limits are %d operators deep, %d in all, and %d `has` tests in force at once",
	maxDepth, maxNodes, maxHasTests)

// checkSize counts an operand as often as it will be visited. `has a.b` and `is T in e` repeat theirs,
// so each level of nesting doubles the work.
func checkSize(policy *ast.Policy) error {
	var c sizeCounter
	if c.walk(conjunction(policy.Conditions), 1); c.exceeded {
		return errTooComplex
	}
	return nil
}

type sizeCounter struct {
	nodes    int
	exceeded bool
}

// walk returns an upper bound on how many `has` tests are in force at once within the node.
func (c *sizeCounter) walk(node ast.IsNode, depth int) (hasTests int) {
	c.nodes++
	if c.exceeded = c.exceeded || c.nodes > maxNodes || depth > maxDepth; c.exceeded {
		return 0
	}
	if isIn, repeats := node.(ast.NodeTypeIsIn); repeats {
		c.walk(isIn.Left, depth+1)
	}
	_, isAnd := node.(ast.NodeTypeAnd)
	for _, operand := range operands(node) {
		if inner := c.walk(operand, depth+1); isAnd {
			hasTests += inner
		} else {
			hasTests = max(hasTests, inner)
		}
	}
	switch node.(type) {
	case ast.NodeTypeHas, ast.NodeTypeHasTag:
		hasTests++
	}
	c.exceeded = c.exceeded || hasTests > maxHasTests
	return hasTests
}

func operands(node ast.IsNode) []ast.IsNode {
	var found []ast.IsNode
	ast.Inspect(ast.NewNode(node), func(met ast.IsNode) bool {
		found = append(found, met)
		return len(found) == 1
	})
	return found[1:]
}
