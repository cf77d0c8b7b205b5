package sqlcheck

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// Keys finds the id columns that two different things could share. Where no index rules that out, it looks for such rows.
func Keys(ctx context.Context, db *sqldb.DB, mapping *sqlmap.Mapping) []Finding {
	var found findings
	for _, entity := range entitiesOf(mapping) {
		if entity.Problem == nil && !entity.Rows.Unique(entity.ID) {
			found.checkKey(entity, sharedID(ctx, db, entity))
		}
	}
	return found
}

func (f *findings) checkKey(entity *sqlmap.Entity, shared *string) {
	const (
		harm   = "a grant on one row would then count for the other"
		remedy = "Map a column that is unique, or all the key's columns, as in `id: [tenant, id]`"
	)
	table, id := entity.Rows.Table, entity.ID.Name
	key := table.WiderKey(entity.ID.Names()...)
	cause := fmt.Sprintf("no unique index keeps two rows of `%s` from having the same `%s`", table.Name, id)
	if key != nil {
		cause = fmt.Sprintf("the id `%s` is only a part of the key (%s) of `%s`", id, strings.Join(key, ", "), table.Name)
	}
	switch {
	case shared != nil && entity.WiderKey != nil:
		f.add(Error, entity, "", "%s, and several rows have the id %.60q. %s", cause, *shared, remedy)
	case shared != nil:
		f.add(Warning, entity, "", "%s, and several rows have the id %.60q. Unless they are one entity, %s. %s", cause, *shared, harm, remedy)
	case table.View:
	case entity.Rows.Where != "" && slices.ContainsFunc(table.Indexes, func(index sqldialect.Index) bool {
		return index.PartlyUnique && !slices.ContainsFunc(index.Columns, func(name string) bool { return !slices.Contains(entity.ID.Names(), name) })
	}):
	case key != nil && restIsSettled(entity, key):
		f.add(Note, entity, "", "%s. No two rows were found to share an id, and a request would fail on any that did", cause)
	default:
		f.add(Warning, entity, "", "%s. Two rows could come to share an id, and %s. %s", cause, harm, remedy)
	}
}

// restIsSettled reports whether each other column of the key is named by the `where`, or is a time, as partitioning by date demands.
func restIsSettled(entity *sqlmap.Entity, key []string) bool {
	return !slices.ContainsFunc(entity.Rows.Table.Columns, func(column *sqldialect.Column) bool {
		return !slices.Contains(entity.ID.Leaves(), column) && slices.Contains(key, column.Name) && column.Class != sqldialect.Time &&
			!strings.Contains(strings.ToLower(entity.Rows.Where), strings.ToLower(column.Name))
	})
}

// sharedID returns an id that several rows have, or nil. A table that is too large to search in time, or cannot be read, gives nil.
func sharedID(ctx context.Context, db *sqldb.DB, entity *sqlmap.Entity) *string {
	d := db.Dialect()
	id := entity.ID.At(d, "t")
	rows, err := sqldb.Query(ctx, db, fmt.Sprintf("SELECT %s FROM %s t WHERE %s IS NOT NULL GROUP BY 1 HAVING COUNT(*) > 1 LIMIT 1", d.Bytes(id), entity.Rows.SQL, id.SQL))
	if err != nil || len(rows) == 0 {
		return nil
	}
	return new(rows[0][0].ID())
}
