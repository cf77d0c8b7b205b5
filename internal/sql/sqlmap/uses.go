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
	for _, name := range c.Types() {
		entity := c[name]
		add := func(p place, key string) {
			filter := entity.filterOf(p)
			use := Use{Type: name, Table: filter.Table, Owner: cmp.Or(p.From, entity.ID)}
			at := slices.IndexFunc(uses, func(other Use) bool { return compareUses(use, other) == 0 })
			if at < 0 {
				at, uses = len(uses), append(uses, use)
			}
			uses[at].Columns = withNames(uses[at].Columns, use.Owner, p.Column, p.Value, key)
			uses[at].Filters = withNames(uses[at].Filters, filter.Where)
		}
		add(place{}, "")
		eachPlace(entity.Attrs, func(p place) { add(p, "") })
		if entity.Tags != nil {
			add(entity.Tags.Place, entity.Tags.Key)
		}
		if entity.Parents != nil {
			for _, parent := range *entity.Parents {
				add(parent.Place, "")
			}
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
