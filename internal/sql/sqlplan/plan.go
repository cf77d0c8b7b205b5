package sqlplan

import (
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// plan serves every need that has the same entity type and the same shape of parts. See appendShape.
type plan struct {
	serial uint64
	root   *node
}

// node reads an entity. Its result is a list of rows: none if the entity is absent.
type node struct {
	entity *sqlmap.Entity
	row    selection
	attrs  *part
	tags   *part // nil unless some are wanted
	// parents says that they are wanted. The walk, if there is one, is among the outputs.
	parents bool
	timers  []timer
	// withWaits says that the result is a row instead: that list, and then the result of each timer.
	withWaits bool
}

// selection lists what each row of a table yields. An output's index is that of its cell.
type selection []output

// unread stands for the index of a cell that is not selected.
const unread = -1

func (s *selection) add(o output) int {
	if column, plain := o.(columnOutput); plain {
		for i, earlier := range *s {
			if earlier == column {
				return i
			}
		}
	}
	*s = append(*s, o)
	return len(*s) - 1
}

// output is one of the types below.
type output interface{ isOutput() }

type columnForm uint8

const (
	asValue columnForm = iota
	asID
	asPresence // whether it is not NULL
)

// columnOutput yields a column of the row.
type columnOutput struct {
	column *sqldialect.Column
	form   columnForm
}

// linkOutput yields the rows of another table that point at the entity.
type linkOutput struct {
	link  *sqlmap.Link
	row   selection
	limit int // 0 for all
}

// complete reports whether so many rows are all that there are.
func (o *linkOutput) complete(rows int) bool { return o.limit == 0 || rows < o.limit }

// probeOutput yields a pair for each key: the key, and the rows of a link that have that key in the column `by`.
// The keys come from the need, or are read from the database along a route.
type probeOutput struct {
	link *sqlmap.Link
	row  selection
	by   *sqldialect.Column
	// keys returns the keys, or with a route the ids that it starts from. The column can hold each.
	keys  func(root *facts.Parts) []string
	route []hop
	// after is the cell of a linkOutput, or unread. If that output holds the whole link, the probe is not needed.
	after int
}

// hop is one attribute of one entity on the way to a value.
type hop struct {
	entity *sqlmap.Entity
	value  *sqlmap.Value
}

// referenceOutput yields a pair: the id in a column, and the result of a node for it.
// With a JSON path, it yields a list of such pairs.
type referenceOutput struct {
	column   *sqldialect.Column
	jsonPath string
	target   *node
}

func (columnOutput) isOutput()     {}
func (*linkOutput) isOutput()      {}
func (*probeOutput) isOutput()     {}
func (*referenceOutput) isOutput() {}
func (*walk) isOutput()            {}

// part says which cells of an entity's row make up one attribute, field of a record, or the tags.
type part struct {
	name   types.String
	value  *sqlmap.Value // nil if the schema has no such thing
	locate locator
	whole  bool

	cell   int         // of the column or the linkOutput, or unread
	link   *linkOutput // if that is what cell holds
	probes []int       // cells of probeOutputs

	member   *part   // of a set of records, in the rows of its link
	fields   []*part // of a group of columns
	presence []int   // of an optional group: cells of which one is true if it is there
}
