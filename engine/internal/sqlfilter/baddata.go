package sqlfilter

import (
	"fmt"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// badField returns the condition under which a stored field is bad data. It looks into no record, and into a set only if that is in one column.
func (t *translator) badField(field value) string {
	stored, bad := field.stored, Never
	switch {
	case field.literal != nil:
		return Never
	case field.json != nil:
		return not(t.fitsJSON(*field.json, stored.Type))
	}
	if t.Strict && !stored.Optional {
		bad = not(t.isPresent(field))
	}
	switch link := stored.Link; {
	case stored.Column != nil:
		bad = or(bad, t.badValue(stored.Column.At(t.d, field.row), stored.Type), t.duplicateDiffers(field))
	case link != nil && !link.Many:
		bad = or(bad, t.badLink(field.owner, field.row, stored, func(string) string { return Always }))
	}
	if field.owner != nil && field.owner.WiderKey != nil && field.row != t.alias { // The filter's own row is checked once, in findBadRows.
		return or(bad, t.sharesID(field.owner, field.row))
	}
	return bad
}

// sharesID returns the condition under which another row has the id of this one.
func (t *translator) sharesID(entity *sqlmap.Entity, row string) string {
	duplicate := t.newAlias()
	sameID := t.d.Equal(entity.ID.At(t.d, duplicate), entity.ID.At(t.d, row))
	return fmt.Sprintf("(SELECT COUNT(*) FROM %s %s WHERE %s) > 1", entity.Rows.SQL, duplicate, t.uncached(sameID))
}

// badWithin returns the condition under which a record or set that is read whole holds bad data that badField does not look for.
func (t *translator) badWithin(v value) string {
	var conditions []string
	for _, part := range v.parts {
		conditions = append(conditions, t.badWithin(part))
	}
	switch stored := v.stored; {
	case stored == nil:
	case v.json != nil && v.kind == schema.Record:
		return not(t.fitsWhole(*v.json, stored.Type))
	case stored.Fields != nil:
		for _, name := range stored.Type.Names {
			conditions = append(conditions, t.inField(v, name, func(field value) string {
				if field.kind != schema.Record && field.kind != schema.Set {
					return t.badField(field)
				}
				return or(t.badField(field), t.orFallback(Never, func() string { return t.read(field, t.badWithin) }))
			}))
		}
	// The loader looks up the members of a table by index where it can, and then sees no others.
	case stored.Link != nil && stored.Link.Record == nil && v.chosen == nil && !sqlmap.Keyed(stored.Link.Value, stored.Type.Elem):
		return t.badMembers(v)
	}
	return or(conditions...)
}

func (t *translator) badMembers(set value) string {
	return t.someCell(set, func(cell sqldialect.Expr) string { return t.badMember(cell, set.stored.Type.Elem) })
}

// badMember is badValue for a member of a set, which is read whole.
func (t *translator) badMember(e sqldialect.Expr, declared *schema.Type) string {
	if declared.Kind == schema.Record && t.whyNoJSON(e.Column) == "" {
		return not(t.isSoundJSON(e, func(root jsonNode) string { return t.fitsWhole(root, declared) }))
	}
	return t.badValue(e, declared)
}

// badLink is for an attribute or tag in another table, which must have exactly one value.
// It returns the condition under which the chosen rows hold a bad value, or two different ones.
func (t *translator) badLink(owner *sqlmap.Entity, row string, stored *sqlmap.Value, chosen func(alias string) string) string {
	link := stored.Link
	return t.inLink(owner, row, link, func(first string) string {
		held, another := link.Value.At(t.d, first), Never
		if !link.Rows.Unique(link.From) {
			another = t.inLink(owner, row, link, func(second string) string {
				return and(chosen(second), not(t.same(held, link.Value.At(t.d, second))))
			})
		}
		return and(chosen(first), or(t.badValue(held, stored.Type), another))
	})
}

// duplicateDiffers returns the condition under which another row with the same id has something else in a field's column.
func (t *translator) duplicateDiffers(field value) string {
	entity, column := field.owner, field.stored.Column
	if entity.Rows.Unique(entity.ID) || entity.WiderKey != nil {
		return Never
	}
	return t.exists(entity.Rows.SQL, func(duplicate string) string {
		return and(t.d.Equal(entity.ID.At(t.d, duplicate), entity.ID.At(t.d, field.row)), not(t.same(column.At(t.d, duplicate), column.At(t.d, field.row))))
	})
}

func (t *translator) same(a, b sqldialect.Expr) string {
	return or(t.d.Bytes(a)+" = "+t.d.Bytes(b), and(a.SQL+" IS NULL", b.SQL+" IS NULL"))
}

// badValue returns the condition under which a column holds a value that its SQL type allows and its Cedar type does not, such as 2 for a Bool.
func (t *translator) badValue(e sqldialect.Expr, declared *schema.Type) string {
	class, number := e.Column.Class, t.numberIn(e, declared.Kind)
	sound := Always
	switch {
	case e.Column.Array:
		sound = not(or("array_ndims("+e.SQL+") > 1", t.someInArray(e, func(member sqldialect.Expr) string { return t.badMember(member, declared.Elem) })))
	case holdsJSON(e.Column, declared) && t.whyNoJSON(e.Column) == "":
		sound = t.holdsSound(e, declared)
	case t.parses(e.Column, declared.Kind):
		sound = t.parsed(e, declared.Kind, t.inRange)
	case class == sqldialect.JSON:
		sound = t.holdsJSONOf(e, declared)
	case class == sqldialect.Untyped && t.Strict && sqliteTypes[declared.Kind] != "":
		sound = fmt.Sprintf("typeof(%s) IN (%s)", e.SQL, sqliteTypes[declared.Kind])
	case declared.Kind == schema.Bool && (class == sqldialect.Int || class == sqldialect.Bool && t.d != sqldialect.Postgres):
		if sound = e.SQL + " IN (0, 1)"; e.Column.Computed && t.d == sqldialect.SQLite {
			sound = and(sound, t.isLong(e.SQL)) // A column would have turned 1.0 into 1.
		}
	case declared.Kind == schema.Reference && sqlmap.Keyed(e.Column, declared):
		sound = t.isListed(declared, func(next continuation) string { return t.scalar(e, declared, next) })
	case number == "":
	case t.d == sqldialect.SQLite:
		sound = t.isLong(number)
	case class == sqldialect.Decimal:
		sound = and(t.isLong(number), fmt.Sprintf("%[1]s = FLOOR(%[1]s)", number))
	case class == sqldialect.Interval && t.d == sqldialect.Postgres:
		sound = number + " IS NOT NULL"
	// Postgres has infinite times, and MySQL dates of zeros.
	case class == sqldialect.Time, declared.Kind == schema.Decimal, strings.HasPrefix(e.Column.Type, "bigint") && strings.Contains(e.Column.Type, "unsigned"):
		sound = t.isLong(number)
	}
	return and(present(e), not(sound))
}

// isListed returns the condition under which the reference that read finds has an id that its type allows.
func (t *translator) isListed(declared *schema.Type, read func(continuation) string) string {
	if declared.Enum == nil || !t.Strict {
		return Always
	}
	listed := make([]value, len(declared.Enum))
	for i, id := range declared.Enum {
		listed[i] = known(types.NewEntityUID(declared.Entity, id))
	}
	return read(func(reference value) string { return t.oneOf(reference, listed) })
}

// sqliteTypes lists what a column with no declared type must hold.
var sqliteTypes = map[schema.Kind]string{schema.Bool: "'integer'", schema.Long: "'integer', 'real'", schema.String: "'text', 'blob'"}

// jsonTypes lists the names that any of the databases gives the JSON values that a Cedar type takes.
var jsonTypes = map[schema.Kind]string{
	schema.Bool: "'boolean', 'true', 'false'", schema.Long: "'number', 'integer', 'unsigned integer'", schema.String: "'string', 'text'",
	schema.Set: "'array'", schema.Record: "'object'",
}

// holdsJSONOf returns the condition under which a JSON column's value, taken as a whole, is of the declared kind.
// It is for the columns that SQL cannot look into.
func (t *translator) holdsJSONOf(e sqldialect.Expr, declared *schema.Type) string {
	kind := "LOWER(JSON_TYPE(" + e.SQL + "))"
	switch t.d {
	case sqldialect.Postgres:
		kind = "json_typeof(" + e.SQL + "::json)" // A cast to jsonb would fail on some text, such as \u0000.
	case sqldialect.SQLite:
		kind = fmt.Sprintf("CASE WHEN json_valid(%[1]s) THEN json_type(%[1]s) END", t.d.Text(e))
	}
	if names := jsonTypes[declared.Kind]; names != "" && t.Strict {
		return kind + " IN (" + names + ")"
	}
	return kind + " <> 'null'"
}
