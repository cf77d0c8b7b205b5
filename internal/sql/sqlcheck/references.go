package sqlcheck

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// storedValue is a column that holds a part of an entity, or a field of that part's records.
type storedValue struct {
	part   string
	rows   *sqlmap.Rows
	column *sqldialect.Column
	holds  *schema.Type // for an array, its members
}

func storedValues(entity *sqlmap.Entity) (values []storedValue) {
	add := func(part string, rows *sqlmap.Rows, value *sqlmap.Value) {
		column, t := value.Stored()
		if column != nil && value.Problem == nil {
			if column.Array && t.Is(schema.Set) {
				t = t.Elem
			}
			values = append(values, storedValue{part, rows, column, t})
		}
	}
	for _, part := range entity.Parts() {
		switch link := part.Link; {
		case entity.Problem != nil || part.Problem != nil:
		case link == nil:
			add(part.Name, &entity.Rows, part.Value)
		case link.Record == nil:
			add(part.Name, &link.Rows, part.Value)
		default:
			link.Record.Walk(nil, func(path []types.String, field *sqlmap.Value) { add(fieldName(part, path), &link.Rows, field) })
		}
	}
	return values
}

func fieldName(part sqlmap.Part, path []types.String) string {
	return part.Name + ", field `" + schema.JoinPath(path) + "`"
}

// References finds the parents and references of which no sampled one names a row, as when a path is mapped as an id.
// To Cedar such an entity merely does not exist, so nothing else would show the mistake.
func References(ctx context.Context, db *sqldb.DB, mapping *sqlmap.Mapping) []Finding {
	var found findings
	for _, entity := range entitiesOf(mapping) {
		for _, value := range storedValues(entity) {
			target := mapping.Entities[value.holds.Entity]
			if target == nil || target.Problem != nil || value.column.Class == sqldialect.JSON || value.part == "tags" && entity.Tags.Link == nil {
				continue
			}
			// Sample reports what cannot be read.
			rows, _ := sqldb.Query(ctx, db, matchingSQL(mapping.Dialect, value, target))
			if len(rows) > 0 && !slices.ContainsFunc(rows, func(row sqldb.Row) bool { return row[1].True() }) {
				found.add(Warning, entity, value.part, "no sampled value of `%s` matches a row of `%s`: %.60q, for one, is no `%s` there",
					value.column.Name, target.Rows.Table.Name, rows[0][0].ID(), target.ID.Name)
			}
		}
	}
	return found
}

// matchingSQL gives some ids from a column, each with whether the target has it.
func matchingSQL(d sqldialect.Dialect, value storedValue, target *sqlmap.Entity) string {
	id, from := value.column.At(d, "t"), value.rows.SQL+" t"
	if value.column.Array {
		id, from = sqldialect.Expr{SQL: "member", Column: value.column.Member()}, from+", unnest("+id.SQL+") member"
	}
	return fmt.Sprintf("SELECT %s, EXISTS (SELECT 1 FROM %s target WHERE %s) FROM %s WHERE %s LIMIT %d",
		d.Text(id), target.Rows.SQL, d.Equal(target.ID.At(d, "target"), id), from, id.NotNull(), sampledRows)
}

// LetterCase points out the citext columns. The database ignores case in them, and Cedar does not.
func LetterCase(mapping *sqlmap.Mapping) []Finding {
	var found findings
	for _, entity := range entitiesOf(mapping) {
		values := storedValues(entity)
		if entity.Problem == nil {
			values = append(values, storedValue{column: entity.ID})
		}
		for _, value := range values {
			for _, column := range value.column.Leaves() {
				if strings.HasSuffix(cmp.Or(column.Base, column.Type), "citext") {
					found.add(Note, entity, value.part, "`%s` is citext, but Cedar compares text by case, so \"Ann\" is not \"ann\". "+
						"To ignore case, map `{expr: lower(...)}`, and write lower case in policies and requests", column.Name)
				}
			}
		}
	}
	return found
}
