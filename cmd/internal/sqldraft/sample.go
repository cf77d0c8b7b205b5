package sqldraft

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

const (
	sampledRows = 10000
	mostValues  = 100 // A column with more holds no roles or states.
)

// ask returns the first column of a query's rows, and remembers it.
func (d *drafter) ask(sql string, args ...any) []string {
	key := fmt.Sprint(sql, args)
	if texts, found := d.answers[key]; found {
		return texts
	}
	var texts []string
	for _, row := range d.query(sql, args...) {
		if row[0].Kind != sqldb.Null {
			texts = append(texts, row[0].ID())
		}
	}
	d.answers[key] = texts
	return texts
}

// sample selects from a table's first rows, so that a large table costs no more than a small one.
func (d *drafter) sample(table *sqldialect.Table, columns ...*sqldialect.Column) string {
	var names []string
	for _, column := range columns {
		names = appendNew(names, d.dialect.Quote(column.Name))
	}
	return fmt.Sprintf("(SELECT %s FROM %s LIMIT %d) sampled", strings.Join(names, ", "), table.Name.SQL(d.dialect), sampledRows)
}

// someRow reports whether a sampled row meets a condition on the columns.
func (d *drafter) someRow(table *sqldialect.Table, condition string, columns ...*sqldialect.Column) bool {
	return len(d.ask(fmt.Sprintf("SELECT 1 FROM %s WHERE %s LIMIT 1", d.sample(table, columns...), condition))) > 0
}

// values lists what a column is known to hold: what its enum or CHECK allows, and what the sampled rows have.
func (d *drafter) values(table *sqldialect.Table, column *sqldialect.Column) []string {
	if column.Array || column.Class == sqldialect.JSON {
		return nil
	}
	text := d.dialect.Text(column.At(d.dialect, "sampled"))
	values := appendNew(d.declaredValues(table, column), d.ask(fmt.Sprintf("SELECT DISTINCT %s FROM %s LIMIT %d", text, d.sample(table, column), mostValues+1))...)
	if len(values) > mostValues {
		return nil
	}
	return slices.Sorted(slices.Values(values))
}

var quotedValue = regexp.MustCompile(`'((?:[^']|'')*)'`)

func (d *drafter) declaredValues(table *sqldialect.Table, column *sqldialect.Column) []string {
	var values, definitions []string
	switch d.dialect {
	case sqldialect.Postgres:
		values = d.ask("SELECT enumlabel::text FROM pg_enum WHERE enumtypid = $1::int8::oid", column.TypeID)
		definitions = d.ask("SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid = to_regclass($1) AND contype = 'c'", table.Name.SQL(d.dialect))
	case sqldialect.MySQL:
		for _, row := range d.query("SHOW CREATE TABLE " + table.Name.SQL(d.dialect)) {
			definitions = append(definitions, row[1].Text)
		}
	default:
		definitions = d.ask("SELECT sql FROM sqlite_master WHERE name = ?", table.Name.Name)
	}
	allowed := regexp.MustCompile(`(?i)\b` + regexp.QuoteMeta(strings.ToValidUTF8(column.Name, "")) + "[\"`)]*(?:::text)?" + `\s+(?:in|enum|= ANY)\s*\(+([^)]*)`)
	for _, match := range allowed.FindAllStringSubmatch(strings.Join(definitions, "\n"), -1) {
		for _, value := range quotedValue.FindAllStringSubmatch(match[1], -1) {
			text := strings.ReplaceAll(value[1], "''", "'")
			if d.dialect == sqldialect.MySQL {
				text = strings.ReplaceAll(text, `\\`, `\`)
			}
			values = appendNew(values, text)
		}
	}
	return values
}

// valuesText lists values for a comment.
func valuesText(values []string) string {
	const most = 8
	var texts []string
	for _, value := range values[:min(len(values), most)] {
		texts = append(texts, yamlText(value))
	}
	if len(values) > most {
		texts = append(texts, "and more")
	}
	return strings.Join(texts, ", ")
}
