package sqlmap

import (
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	sql "github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

var classesOf = map[schema.Kind][]sql.Class{
	schema.Bool:      {sql.Bool, sql.Int},
	schema.Long:      {sql.Int, sql.Decimal},
	schema.String:    {sql.Text, sql.UUID, sql.Other},
	schema.Reference: {sql.Int, sql.Text, sql.UUID, sql.Other, sql.Decimal},
	schema.Set:       {sql.Text},
	schema.Record:    {sql.Text},
	schema.IP:        {sql.Inet, sql.Text},
	schema.Decimal:   {sql.Decimal, sql.Int, sql.Float, sql.Text},
	schema.Datetime:  {sql.Time, sql.Text},
	schema.Duration:  {sql.Interval, sql.Text},
}

// Fits reports whether a column is of a type that can hold values of a Cedar type.
func Fits(column *sql.Column, t *schema.Type) bool {
	if column.Array {
		if t = t.Element(); t == nil {
			return false
		}
	}
	return column.Class == sql.JSON || column.Class == sql.Untyped || slices.Contains(classesOf[t.Kind], column.Class)
}

// misfit refuses an expression or a key that cannot hold a type. A plain column is left to `check`, since a migration may yet change it.
func misfit(term Term, column *sql.Column, t *schema.Type) *Problem {
	described := column.Leaves()[0].Type != ""
	if term.Column != "" || !described || Fits(column, t) {
		return nil
	}
	return lacking(term.Line, fmt.Sprintf("type mismatch: `%.200s` is %s, which cannot hold a %s", column.Name, TypeOf(column), t))
}

// misfitOfID refuses an expression that gives no id.
func misfitOfID(term Term, column *sql.Column) *Problem {
	if !column.Computed || column.Type == "" || holdsIDs(column) {
		return nil
	}
	return lacking(term.Line, fmt.Sprintf("type mismatch: `%.200s` is %s, and an id must be one integer, text or uuid", column.Name, TypeOf(column)))
}

func holdsIDs(column *sql.Column) bool {
	return Fits(column, &schema.Type{Kind: schema.Reference}) && column.Class != sql.JSON
}

// Keyed reports whether values of the type are equal exactly when the ids in the column are,
// so that Dialect.Is and Dialect.Equal can look for them.
func Keyed(column *sql.Column, t *schema.Type) bool {
	switch {
	case column == nil || column.Class == sql.JSON:
		return false
	case t.Is(schema.Long):
		return column.Class == sql.Int
	default:
		return t.Is(schema.Reference) || t.Is(schema.String) && slices.Contains(classesOf[schema.String], column.Class)
	}
}

// TypeOf writes a column's type for a message.
func TypeOf(column *sql.Column) string {
	if column.Parts != nil {
		names := make([]string, len(column.Parts))
		for i, part := range column.Parts {
			names[i] = TypeOf(part)
		}
		return "(" + strings.Join(names, ", ") + ")"
	}
	if column.Array {
		return column.Type + "[]"
	}
	return column.Type
}
