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
	entity := t.Mapping.Entities[name]
	switch why := t.Elsewhere(name); {
	case why != "":
		t.noteGap("%s", why)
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
		return t.inRow(object, func(entity *sqlmap.Entity, row string) string {
			return t.inField(value{kind: schema.Record, row: row, owner: entity, stored: entity.Attrs}, name, next)
		})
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
	case stored.Fields != nil, stored.Link != nil && stored.Link.Many, stored.Column != nil && stored.Column.Array:
		return and(t.isPresent(field), next(field))
	case stored.Column != nil:
		return and(t.isPresent(field), t.scalar(stored.Column.At(t.d, field.row), stored.Type, next))
	case stored.Link != nil:
		return t.inLink(field.owner, field.row, stored.Link, func(alias string) string {
			return t.scalar(stored.Link.Value.At(t.d, alias), stored.Type, next)
		})
	}
	return Never
}

// tag returns the condition under which an entity has the tag, and next, unless nil, holds of it.
func (t *translator) tag(object, key value, next continuation) string {
	return t.inTags(object, key, func(entity *sqlmap.Entity, row string, named func(alias string) string) string {
		return t.inLink(entity, row, entity.Tags.Link, func(alias string) string {
			if next == nil {
				return named(alias)
			}
			return and(named(alias), t.scalar(entity.Tags.Link.Value.At(t.d, alias), entity.Tags.Type, next))
		})
	})
}

// inTags is inRow for an entity whose tags are in a table. It gives next a function, named, which returns the condition that a row of that table is for the key.
func (t *translator) inTags(object, key value, next func(entity *sqlmap.Entity, row string, named func(alias string) string) string) string {
	if object.kind != schema.Reference || key.kind != schema.String {
		return t.noteGap("it needs an entity and a string")
	}
	return t.inRow(object, func(entity *sqlmap.Entity, row string) string {
		tags := entity.Tags
		switch {
		case tags == nil:
			return Never
		case (tags.Problem != nil || tags.Link != nil) && mismatch(tags) != "":
			return t.noteUnfit("the tags of `%s`: %s", object.entity, mismatch(tags))
		case tags.Link == nil:
			return t.noteGap("the tags of `%s` are not in a table of their own", object.entity)
		}
		return next(entity, row, func(alias string) string {
			return t.equal(value{kind: schema.String, column: tags.Link.Key.At(t.d, alias)}, key)
		})
	})
}
