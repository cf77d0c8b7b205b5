package sqlcheck

import (
	"cmp"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// Indexes finds the lookups that would scan a table. It cannot see into views.
func Indexes(mapping *sqlmap.Mapping, reads []facts.TypePart) []Finding {
	probed := map[*sqlmap.Value]bool{}
	for _, read := range reads {
		if entity := mapping.Entities[read.Type]; entity != nil && read.Probed {
			eachRead(entity.Attrs, read.Path, func(_ []types.String, value *sqlmap.Value) { probed[value] = true })
		}
	}
	var found findings
	for _, entity := range entitiesOf(mapping) {
		if entity.Problem != nil {
			continue
		}
		found.needIndex(mapping.Dialect, entity, "", entity.Rows.Table, entity.ID)
		for _, part := range entity.Parts() {
			if part.Link != nil && part.Problem == nil {
				found.needLinkIndexes(mapping.Dialect, entity, part, probed[part.Value])
			}
		}
	}
	return found
}

func (f *findings) needLinkIndexes(d sqldialect.Dialect, entity *sqlmap.Entity, part sqlmap.Part, probed bool) {
	link := part.Link
	start := cmp.Or(link.From.Leaves()[0].Joined, link.Rows.Table)
	if by := probedColumn(part.Value); probed && by != nil {
		f.needIndex(d, entity, part.Name, start, link.From, by)
	} else {
		f.needIndex(d, entity, part.Name, start, link.From)
	}
	for _, join := range link.Rows.Joins {
		table, columns := join.Table, []*sqldialect.Column{}
		backwards := start == join.Table && start != link.Rows.Table
		for _, pair := range join.On {
			if !backwards {
				columns = append(columns, pair.Column)
			} else if table = join.On[0].Earlier; pair.Earlier == table {
				columns = append(columns, pair.EarlierColumn)
			}
		}
		if backwards {
			start = table
		}
		if !slices.ContainsFunc(columns, func(column *sqldialect.Column) bool { return table.Indexed(column.Name) }) {
			f.needIndex(d, entity, part.Name, table, columns...)
		}
	}
}

// probedColumn returns the column in which a probe looks for a member, or nil if the set is read whole.
func probedColumn(set *sqlmap.Value) *sqldialect.Column {
	if set.Link.Record != nil {
		if _, field := set.Link.ProbedField(); field != nil {
			return field.Column
		}
	} else if set.Link.Many && sqlmap.Keyed(set.Stored()) {
		return set.Link.Value
	}
	return nil
}

// needIndex asks for an index on those of the columns that the table holds.
func (f *findings) needIndex(d sqldialect.Dialect, entity *sqlmap.Entity, part string, table *sqldialect.Table, columns ...*sqldialect.Column) {
	var names, quoted []string
	first := columns[0].Leaves()[0]
	for _, column := range columns {
		for _, leaf := range column.Leaves() {
			if !leaf.Computed && leaf.Joined == first.Joined && !slices.Contains(names, leaf.Name) {
				names, quoted = append(names, leaf.Name), append(quoted, d.Quote(leaf.Name))
			}
		}
	}
	switch {
	case first.Computed:
		f.add(Note, entity, part, "rows are looked up by the expression `%.200s`, which scans `%s` unless an index is on that very expression", first.Name, table.Name)
	case d == sqldialect.Postgres && first.Class == sqldialect.Other:
		f.add(Warning, entity, part, "no index can serve column `%s`, because %s is compared as text", first.Name, sqlmap.TypeOf(first))
	case d == sqldialect.Postgres && strings.HasSuffix(cmp.Or(first.Base, first.Type), ".citext"):
		f.add(Warning, entity, part, "no index can serve column `%s` until the schema of %s is on the search path and the user has USAGE on it",
			first.Name, sqlmap.TypeOf(first))
	case !table.View && !table.Indexed(names...) && !table.Unique(names...):
		index := d.Quote(table.Name.Name + "_" + strings.Join(names, "_") + "_idx")
		f.add(Warning, entity, part, "missing index: CREATE INDEX %s ON %s (%s)", index, table.Name.SQL(d), strings.Join(quoted, ", "))
	}
}
