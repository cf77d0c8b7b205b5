package sqldraft

import (
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// typeColumnOf returns the column that says what an id refers to, as `owner_type` does for `owner_id`, or nil.
func typeColumnOf(table *sqldialect.Table, id *sqldialect.Column) *sqldialect.Column {
	name := words(id.Name)
	if len(name) < 2 || !idEndings.has(name.last()) || id.References.Name != "" {
		return nil
	}
	name = name[:len(name)-1]
	for _, column := range table.Columns {
		other := words(column.Name).without(idEndings)
		isPair := len(other) > 1 && other[:len(other)-1].is(name) && list("type kind class model table").has(other.last())
		if isPair || name.is(phrase{"object"}) && other.is(phrase{"content", "type"}) {
			return column
		}
	}
	return nil
}

// polymorphicReferences returns each pair of an id and a type, limited to the rows in which it refers to the given type.
func (d *drafter) polymorphicReferences(table *sqldialect.Table, to *entityTable) []reference {
	var found []reference
	for _, column := range table.Columns {
		r := reference{columns: []*sqldialect.Column{column}, name: words(column.Name).without(idEndings), typeColumn: typeColumnOf(table, column)}
		if r.typeColumn == nil || to.table != nil && !d.completeKey(&r, table, to) {
			continue
		}
		if condition := d.typeCondition(table, r.typeColumn, to); condition != "" {
			r.require(condition)
			r.check(yamlText(r.typeColumn.Name) + " says what " + yamlText(column.Name) + " refers to")
		} else {
			name := string(to.entity.Name)
			r.require(d.oneOf(r.typeColumn, name[strings.LastIndex(name, ":")+1:]))
			r.weaken(fmt.Sprintf("no row shows how %s spells %s", yamlText(r.typeColumn.Name), yamlText(name)))
		}
		found = append(found, r)
	}
	return found
}

// typeCondition writes the condition that a type column names the type, or returns "" if it is not known how it would.
func (d *drafter) typeCondition(table *sqldialect.Table, column *sqldialect.Column, to *entityTable) string {
	for _, key := range d.foreignKeys[table] {
		if key.to != nil && to.table != nil && slices.Equal(key.columns, []*sqldialect.Column{column}) {
			return d.contentTypeCondition(key, to)
		}
	}
	values := filter(d.values(table, column), func(value string) bool { return slices.Contains(to.names, stem(value)) })
	hasNamespace := func(value string) bool { return strings.ContainsAny(value, `:\`) }
	values = prefer(values, func(value string) bool { return !hasNamespace(value) })
	if len(values) == 0 || len(values) > 1 && hasNamespace(values[0]) {
		return ""
	}
	return d.oneOf(column, values...)
}

// contentTypeCondition looks the type up in Django's table of content types, whose ids differ from one database to the next.
func (d *drafter) contentTypeCondition(key *foreignKey, to *entityTable) string {
	app, model := key.to.Column(d.dialect, "app_label"), key.to.Column(d.dialect, "model")
	if app == nil || model == nil {
		return ""
	}
	for _, name := range d.values(key.to, model) {
		label, found := strings.CutSuffix(to.table.Name.Name, "_"+name)
		if condition := d.oneOf(app, label) + " AND " + d.oneOf(model, name); found && d.someRow(key.to, condition, app, model) {
			return fmt.Sprintf("%s = (SELECT %s FROM %s WHERE %s)", d.name(key.columns[0]), d.name(key.targets[0]), key.to.Name.SQL(d.dialect), condition)
		}
	}
	return ""
}
