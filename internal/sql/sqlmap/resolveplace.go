package sqlmap

import (
	"cmp"
	"fmt"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// place finds where a value lies. With many, each row gives one member or parent.
func (r *resolver) place(v *Value, p place, key Term, many bool) {
	held := v.Type
	if many && held.Is(schema.Set) {
		held = held.Elem
	}
	read := func(rows *selection, term Term) *sqldialect.Column {
		column := rows.column(term, held, &v.Problem)
		r.checkKey(v, term, column, held.Entity)
		element := *column
		element.Array = column.Array && !many // Parents may be an array.
		v.Problem = cmp.Or(v.Problem, misfit(term, &element, held))
		if v.Optional && !many {
			rows.dropJSONNull(column, held)
		}
		return column
	}
	if !p.hasOwnRows() {
		if v == r.entity.Tags {
			held = &schema.Type{Kind: schema.Record} // One JSON object holds them all.
		}
		v.Column = read(r.own, p.Column)
		return
	}
	reading := r.config.readingOf(p, key)
	rows := r.link(v, p, reading, many)
	v.Link.Value = read(rows, reading.Terms[0])
	if !key.IsZero() {
		v.Link.Key = rows.column(key, &schema.Type{Kind: schema.String}, &v.Problem)
	}
	v.Link.Rows = rows.rows()
	checkNoArray(v, v.Link.Key)
	if many {
		checkNoArray(v, v.Link.Value)
	}
}

// link starts a value that lies in other rows than the entity's own.
func (r *resolver) link(v *Value, p place, reading Reading, many bool) *selection {
	rows := openSelection(r.Dialect, r.Catalog, reading)
	v.Link = &Link{From: rows.column(reading.Owner, nil, &v.Problem), Many: many}
	checkNoArray(v, v.Link.From)
	v.Problem = cmp.Or(v.Problem, misfitOfID(reading.Owner, v.Link.From))
	r.checkKey(v, reading.Owner, v.Link.From, r.entity.Declared.Name)
	if many && p.Table == r.config.Table && v.Link.From.Name == r.entity.ID.Name {
		r.entity.WiderKey = nil // Its table has a row for each member, as a table of memberships does.
	}
	return rows
}

func (r *resolver) setOfRecords(v *Value, config *valueConfig, path []types.String) {
	if !v.Type.Is(schema.Set) || !v.Type.Elem.Is(schema.Record) {
		v.Problem = &Problem{Cause: fmt.Sprintf("it is mapped to `fields` of another table, which make a set of records, but is a %s", v.Type)}
		return
	}
	inner := *r
	inner.own = r.link(v, config.Place, r.config.readingOf(config.Place, fieldTerms(config.Fields)...), true)
	record := inner.value(&valueConfig{Fields: config.Fields}, schema.Field{Type: v.Type.Elem}, path)
	v.Link.Record, v.Link.Value, v.Link.Rows = record, v.Link.From, inner.own.rows()
	v.Problem = cmp.Or(v.Problem, problemOfFields(record))
}

func checkNoArray(v *Value, column *sqldialect.Column) {
	if column != nil && column.Array {
		v.Problem = cmp.Or(v.Problem, lacking(0, fmt.Sprintf("column `%s` is an array, but each row must hold one value", column.Name)))
	}
}

// checkKey refuses a column that cannot hold the ids of a type because one of the two has more parts. A single text may hold a whole id.
func (r *resolver) checkKey(v *Value, term Term, column *sqldialect.Column, name types.EntityType) {
	target := r.all[name]
	if target == nil {
		return
	}
	have, want := len(term.Leaves()), len(target.ID.Leaves())
	oneText := have == 1 && column.Class != sqldialect.Int && column.Class != sqldialect.UUID
	if have != want && want > 1 && !oneText {
		v.Problem = cmp.Or(v.Problem, lacking(term.Line, fmt.Sprintf("the id of `%s` is a key of %d columns, and `%s` gives %d", name, want, column.Name, have)))
	}
	if have > 1 && want == 1 && r.idIsNoText(target) {
		v.Problem = cmp.Or(v.Problem, lacking(term.Line, fmt.Sprintf("the id of `%s` is one column, and `%s` gives %d", name, column.Name, have)))
	}
}

func (r *resolver) idIsNoText(entity *EntityConfig) bool {
	class := openSelection(r.Dialect, r.Catalog, entity.ownReading()).column(entity.ID, nil, new(*Problem)).Class
	return class == sqldialect.Int || class == sqldialect.UUID
}
