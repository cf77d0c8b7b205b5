package sqlmap

import (
	"cmp"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// Use says that rows of a table hold parts of the entities of one type.
type Use struct {
	Type  types.EntityType
	Table sqldialect.TableName
	Owner string // the column with the entity's id
	// Columns are those that are read, Owner among them, and Filters the conditions on the rows. Both are sorted.
	Columns, Filters []string
}

// Uses lists, in a stable order, all that the mapping reads under any schema.
func (c Config) Uses() []Use {
	var uses []Use
	for _, reading := range c.Readings() {
		use := Use{Type: reading.Type, Table: reading.Scans[0].Table, Owner: reading.Owner.Column}
		at := slices.IndexFunc(uses, func(other Use) bool { return compareUses(use, other) == 0 })
		if at < 0 {
			at, uses = len(uses), append(uses, use)
		}
		for _, term := range append(reading.Terms, reading.Owner) {
			uses[at].Columns = withNames(uses[at].Columns, term.Column)
			uses[at].Filters = withNames(uses[at].Filters, term.Expr, reading.Scans[0].Where)
		}
	}
	slices.SortFunc(uses, compareUses)
	return uses
}

func compareUses(a, b Use) int {
	return cmp.Or(cmp.Compare(a.Table.String(), b.Table.String()), cmp.Compare(a.Type, b.Type), cmp.Compare(a.Owner, b.Owner))
}

func withNames(set []string, names ...string) []string {
	set = slices.DeleteFunc(append(set, names...), func(name string) bool { return name == "" })
	slices.Sort(set)
	return slices.Compact(set)
}
