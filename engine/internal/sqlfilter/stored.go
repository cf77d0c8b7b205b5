package sqlfilter

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// mapped returns a type's mapping. If the type cannot be read from this database, it notes a gap and returns nil.
func (t *translator) mapped(name types.EntityType) *sqlmap.Entity {
	return t.mappingOf(value{entity: name})
}

// mappingOf is mapped for one reference. The table is right for that if it is none of the entities that the request supplies.
func (t *translator) mappingOf(reference value) *sqlmap.Entity {
	name := reference.entity
	entity := t.Mapping.Entities[name]
	switch why := t.Elsewhere(name); {
	case why != "":
		t.noteGap("%s", why)
	case !reference.notSupplied && t.Supplied.includes(name):
		t.noteGap("`in` walks through entities of type `%s`, and the request brings its own data for one", name)
	case entity == nil:
		t.noteGap("`%s` is not mapped in this database", name)
	case entity.Problem != nil:
		t.use(entity)
		t.noteUnfit("`%s`: %s", name, entity.Problem.Cause)
	default:
		t.use(entity)
		return entity
	}
	return nil
}

func (t *translator) use(entity *sqlmap.Entity) {
	if !slices.Contains(t.entities, entity) {
		t.entities = append(t.entities, entity)
	}
}

// noteUnfit notes a gap for a part that does not fit the database. Such a part may fail any request that reads it.
func (t *translator) noteUnfit(format string, args ...any) string {
	t.unfit = cmp.Or(t.unfit, fmt.Errorf(format, args...))
	return t.noteGap(format, args...)
}

// mismatch says why a part cannot be read as its type, or returns "".
func mismatch(part *sqlmap.Value) string {
	if part.Problem != nil {
		return part.Problem.Cause
	}
	if column, declared := part.Stored(); column != nil && !sqlmap.Fits(column, declared) {
		return fmt.Sprintf("column `%s` is %s, which cannot hold a %s", column.Name, column.Type, declared)
	}
	return ""
}

func present(column sqldialect.Expr) string {
	if !column.Column.Nullable {
		return Always
	}
	return column.NotNull()
}

// inField returns the condition under which an entity or record is there, and has a field of which next holds.
func (t *translator) inField(object value, name types.String, next func(field value) string) string {
	if object.kind == schema.Reference {
		return t.inEntityField(object, name, next)
	}
	if object.json != nil {
		return t.inJSONField(object, name, next)
	}
	switch field := object.stored.Fields[name]; {
	case field == nil:
		return Never
	case mismatch(field) != "":
		return t.noteUnfit("attribute `%s`: %s", string(name), mismatch(field))
	default:
		return next(value{kind: field.Type.Kind, row: object.row, owner: object.owner, stored: field})
	}
}

// isPresent returns the condition under which a stored field is not absent.
func (t *translator) isPresent(field value) string {
	switch stored := field.stored; {
	case field.literal != nil, field.json != nil:
		return Always
	case stored.Column != nil:
		return present(stored.Column.At(t.d, field.row))
	case stored.Link != nil && !stored.Link.Many:
		return t.inLink(field.owner, field.row, stored.Link, func(string) string { return Always })
	case stored.Fields != nil && stored.Optional:
		var columns []string
		for _, column := range stored.Columns() {
			columns = append(columns, present(column.At(t.d, field.row)))
		}
		return or(columns...)
	default:
		return truth(stored.Link != nil || stored.Fields != nil)
	}
}

func (t *translator) has(object value, name types.String, holds bool) string {
	if object.kind == schema.Record && object.stored == nil {
		return truth((object.field(name) != nil) == holds)
	}
	if object.kind != schema.Reference && object.kind != schema.Record {
		return Never
	}
	return as(holds, t.inField(object, name, t.isPresent))
}

// field returns a field of a record that is not stored, or nil.
func (v value) field(name types.String) *value {
	if at := slices.Index(v.keys, name); at >= 0 {
		return &v.parts[at]
	}
	record, _ := v.literal.(types.Record)
	if field, has := record.Get(name); has {
		return new(known(field))
	}
	return nil
}

func (t *translator) attribute(object value, name types.String, next continuation) string {
	if object.kind == schema.Reference || object.kind == schema.Record && object.stored != nil {
		return t.inField(object, name, func(field value) string { return t.read(field, next) })
	}
	if field := object.field(name); field != nil {
		return next(*field)
	}
	return Never
}

func (t *translator) read(field value, next continuation) string {
	switch stored := field.stored; {
	case field.literal != nil:
		return next(field)
	case field.json != nil && stored.Type != nil:
		return t.fromJSON(*field.json, stored.Type, next)
	case stored.Fields != nil, stored.Link != nil && stored.Link.Many, stored.Column != nil && stored.Column.Array:
		return and(t.isPresent(field), next(field))
	case stored.Column != nil:
		return and(t.isPresent(field), t.cell(stored.Column.At(t.d, field.row), stored.Type, next))
	case stored.Link != nil:
		return t.inLink(field.owner, field.row, stored.Link, func(alias string) string {
			return t.cell(stored.Link.Value.At(t.d, alias), stored.Type, next)
		})
	}
	return Never
}
