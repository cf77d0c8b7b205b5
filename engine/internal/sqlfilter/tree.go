package sqlfilter

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// A condition is built as text, so that SQL can be written around it. Its structure stands between pairs of marks:
// `&`, `|` or `!` opens a group, `,` parts its operands and `)` closes it; `#7` is the translator's node 7; a bare number is a parameter.
// No identifier can hold a mark.
const (
	mark        = "\x00"
	openAnd     = mark + "&" + mark
	openOr      = mark + "|" + mark
	openNot     = mark + "!" + mark
	nextOperand = mark + "," + mark
	closeGroup  = mark + ")" + mark
)

type nodeKind uint8

const (
	textNode   nodeKind = iota // SQL, with args between its texts
	andNode                    // true if it has no args
	orNode                     // false if it has no args
	notNode                    // true if its one arg is false or NULL
	idsNode                    // the column holds one of the ids
	lookupNode                 // its one arg holds of a row that the lookup finds
)

// node is a condition as a tree. A translator has one node for each distinct condition, so equal conditions are equal pointers.
type node struct {
	kind   nodeKind
	number int
	args   []*node

	texts []string

	column   sqldialect.Expr
	ids      []string // sorted
	entities bool     // the ids are those of entities, and not strings

	lookup *lookup
}

// String returns the node as a condition's text.
func (n *node) String() string {
	if n.isConstant() {
		return truth(n.kind == andNode)
	}
	return mark + "#" + strconv.Itoa(n.number) + mark
}

func (n *node) isConstant() bool { return len(n.args) == 0 && (n.kind == andNode || n.kind == orNode) }

// operands returns the args of a node of that kind, and otherwise the node itself.
func (n *node) operands(kind nodeKind) []*node {
	if n.kind == kind {
		return n.args
	}
	return []*node{n}
}

// readsOtherRows reports whether the condition looks up rows of a table.
func (n *node) readsOtherRows() bool {
	return n.kind == lookupNode && n.lookup.inner != nil || slices.ContainsFunc(n.args, (*node).readsOtherRows)
}

// mentions reports whether the condition reads a column of the row with that alias.
func (n *node) mentions(alias string) bool {
	texts := append([]string{n.column.SQL}, n.texts...)
	if n.lookup != nil {
		texts = append(texts, n.lookup.from, n.lookup.outer.SQL)
	}
	return slices.ContainsFunc(texts, func(text string) bool { return strings.Contains(text, alias+".") }) ||
		slices.ContainsFunc(n.args, func(arg *node) bool { return arg.mentions(alias) })
}

// intern returns the translator's one node that equals n.
func (t *translator) intern(n node) *node {
	key := t.scratch[:0]
	key = append(key, byte(n.kind))
	addText := func(text string) { key = append(binary.AppendUvarint(key, uint64(len(text))), text...) }
	if n.lookup != nil {
		addText(n.lookup.alias)
	}
	addText(n.column.SQL)
	key = binary.AppendUvarint(key, uint64(len(n.args)))
	for _, arg := range n.args {
		key = binary.AppendUvarint(key, uint64(arg.number)) //nolint:gosec // It is an index.
	}
	for _, id := range n.ids {
		addText(id)
	}
	for _, text := range n.texts {
		for i, piece := range strings.Split(text, mark) {
			if i%2 == 1 { // Parameters are equal if their values are.
				piece = fmt.Sprintf("%s%T %[2]v", mark, t.parameter(piece))
			}
			addText(piece)
		}
	}
	t.scratch = key
	if known := t.nodeOf[string(key)]; known != nil {
		return known
	}
	added := new(n)
	added.number = len(t.nodes)
	t.nodes, t.nodeOf[string(key)] = append(t.nodes, added), added
	return added
}

// parse returns a condition's tree, simplified.
func (t *translator) parse(condition string) *node {
	n, _ := t.parseOperand(strings.Split(condition, mark))
	return n
}

// parseOperand reads pieces, which are text and marked in turn. It returns the rest, which starts at the `,` or `)` that ended the operand.
func (t *translator) parseOperand(pieces []string) (*node, []string) {
	n := node{texts: []string{pieces[0]}}
	for pieces = pieces[1:]; len(pieces) > 0 && pieces[0] != "," && pieces[0] != ")"; pieces = pieces[2:] {
		var arg *node
		switch token := pieces[0]; token[0] {
		case '#':
			number, _ := strconv.Atoi(token[1:])
			arg = t.nodes[number]
		case '&', '|', '!':
			arg, pieces = t.parseGroup(pieces)
		default:
			n.texts[len(n.texts)-1] += mark + token + mark + pieces[1]
			continue
		}
		n.args, n.texts = append(n.args, arg), append(n.texts, pieces[1])
	}
	switch {
	case slices.Equal(n.texts, []string{"", ""}):
		return n.args[0], pieces
	case slices.Equal(n.texts, []string{Always}):
		return t.allOf(), pieces
	case slices.Equal(n.texts, []string{Never}):
		return t.anyOf(), pieces
	}
	return t.intern(n), pieces
}

// parseGroup reads from the piece that opens a group. The rest starts at the one that closes it.
func (t *translator) parseGroup(pieces []string) (*node, []string) {
	opening := pieces[0]
	var operands []*node
	for pieces[0] != ")" {
		var operand *node
		operand, pieces = t.parseOperand(pieces[1:])
		operands = append(operands, operand)
	}
	switch opening {
	case "&":
		return t.allOf(operands...), pieces
	case "|":
		return t.anyOf(operands...), pieces
	}
	return t.negation(operands[0]), pieces
}
