package manifest

import (
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// rounds returns the most rounds of loading that the attribute and tag paths of a request type take,
// over data that fits the schema. Walks up a hierarchy come on top.
func (m *Manifest) rounds(request requestType, trie *Node) int {
	c := roundCounter{schema: m.schema, request: request, operands: map[*expr.Expr]int{}}
	return c.trie(trie, arrival{})
}

type roundCounter struct {
	schema   *schema.Schema
	request  requestType
	operands map[*expr.Expr]int
}

// arrival is the round after which a value is known; 0 if it comes with the request.
type arrival struct {
	round    int
	declared *schema.Type
}

func (c *roundCounter) trie(node *Node, at arrival) int {
	most := at.round
	for _, use := range node.Uses {
		most = max(most, c.use(at, use))
	}
	for _, child := range node.Children {
		most = max(most, c.trie(child, c.step(at, child.Step)))
	}
	return most
}

func (c *roundCounter) step(from arrival, step Step) arrival {
	to := arrival{from.round, typeAfter(c.schema, c.request, from.declared, step)}
	if c.schema.Referenced(from.declared) == nil {
		return to
	}
	if step.Kind == ComputedTag {
		to.round = max(to.round, c.operand(step.Expr))
	}
	to.round++
	return to
}

// use allows for a source that is asked about a set's members only once the values to look for are known.
func (c *roundCounter) use(at arrival, use Use) int {
	if at.round == 0 || !use.Kind.probesSet() {
		return at.round
	}
	return max(at.round, c.operand(use.Expr)+1)
}

func (c *roundCounter) operand(e *expr.Expr) int {
	most, known := c.operands[e]
	if known {
		return most
	}
	unnamed := func(*expr.Expr) string { return "" } // To write each nested operand again would take cubic time.
	for _, path := range pathsOf(e, c.request, wholeValue, unnamed) {
		var at arrival
		for ; path.rest != nil; path = path.rest {
			at = c.step(at, path.step)
		}
		most = max(most, c.use(at, path.use))
	}
	c.operands[e] = most
	return most
}
