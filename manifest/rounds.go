package manifest

import (
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// rounds returns the most rounds of loading that the attribute and tag paths of a request type take,
// over data that fits the schema. It does not count the rounds that walk up a hierarchy.
func (m *Manifest) rounds(request declaredRequest, trie *Node) int {
	c := roundCounter{schema: m.schema, request: request, operands: map[*expr.Expr]int{}}
	return c.trie(trie, availability{})
}

type roundCounter struct {
	schema   *schema.Schema
	request  declaredRequest
	operands map[*expr.Expr]int
}

// availability holds the round after which a value is known, which is 0 if the value comes with the request.
type availability struct {
	round    int
	declared *schema.Type
}

func (c *roundCounter) trie(node *Node, at availability) int {
	most := at.round
	for _, use := range node.uses {
		most = max(most, c.use(at, use))
	}
	for _, child := range node.children {
		most = max(most, c.trie(child, c.step(at, child.pathStep)))
	}
	return most
}

func (c *roundCounter) step(from availability, step pathStep) availability {
	to := availability{from.round, typeAfter(c.schema, c.request, from.declared, step)}
	if c.schema.Referenced(from.declared) == nil {
		return to
	}
	if step.kind == StepComputedTag {
		to.round = max(to.round, c.operand(step.expr))
	}
	to.round++
	return to
}

// use returns the round after which a use can be evaluated. A stored set can be probed only in the round after
// the one that loads the values to look for.
func (c *roundCounter) use(at availability, use Use) int {
	if at.round == 0 || !use.kind.probesSet() {
		return at.round
	}
	return max(at.round, c.operand(use.expr)+1)
}

func (c *roundCounter) operand(e *expr.Expr) int {
	most, known := c.operands[e]
	if known {
		return most
	}
	unnamed := func(*expr.Expr) string { return "" } // Names are not needed, and printing nested operands takes cubic time.
	for _, path := range pathsOf(e, c.request, readWhole, unnamed) {
		var at availability
		for ; path.rest != nil; path = path.rest {
			at = c.step(at, path.step)
		}
		most = max(most, c.use(at, path.use))
	}
	c.operands[e] = most
	return most
}
