package sqlfilter

import (
	"fmt"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// badField returns the condition under which a stored field is bad data. It looks into no record or set.
func (t *translator) badField(field value) string {
	stored, bad := field.stored, Never
	if t.Strict && !stored.Optional {
		bad = not(t.isPresent(field))
	}
	switch link := stored.Link; {
	case stored.Column != nil:
		bad = or(bad, t.badValue(stored.Column.At(t.d, field.row), stored.Type), t.duplicateDiffers(field))
	case link != nil && !link.Many:
		bad = or(bad, t.badLink(field.owner, field.row, stored, func(string) string { return Always }))
	}
	if field.owner.WiderKey != nil && field.row != t.alias { // The filter's own row is checked once, in findBadRows.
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

// badWithin returns the condition under which a record that is read whole holds bad data.
func (t *translator) badWithin(v value) string {
	var conditions []string
	for _, part := range v.parts {
		conditions = append(conditions, t.badWithin(part))
	}
	if v.stored != nil && v.stored.Fields != nil {
		for _, name := range v.stored.Type.Names {
			conditions = append(conditions, t.inField(v, name, func(field value) string {
				return or(t.badField(field), and(t.isPresent(field), t.badWithin(field)))
			}))
		}
	}
	return or(conditions...)
}

func (t *translator) badTag(object, key value) string {
	return t.inTags(object, key, func(entity *sqlmap.Entity, row string, named func(alias string) string) string {
		if entity.Tags.Link.Many {
			return Never
		}
		return t.badLink(entity, row, entity.Tags, named)
	})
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
	case class == sqldialect.JSON:
		sound = t.holdsJSONOf(e, declared)
	case class == sqldialect.Untyped && t.Strict && sqliteTypes[declared.Kind] != "":
		sound = fmt.Sprintf("typeof(%s) IN (%s)", e.SQL, sqliteTypes[declared.Kind])
	case declared.Kind == schema.Bool && (class == sqldialect.Int || class == sqldialect.Bool && t.d != sqldialect.Postgres):
		if sound = e.SQL + " IN (0, 1)"; e.Column.Computed && t.d == sqldialect.SQLite {
			sound = and(sound, fmt.Sprintf(isSQLiteInteger, e.SQL)) // A column would have turned 1.0 into 1.
		}
	case declared.Enum != nil && t.Strict && sqlmap.Keyed(e.Column, declared):
		listed := make([]value, len(declared.Enum))
		for i, id := range declared.Enum {
			listed[i] = known(types.NewEntityUID(declared.Entity, id))
		}
		sound = t.oneOf(value{kind: schema.Reference, entity: declared.Entity, column: e}, listed)
	case number == "":
	case t.d == sqldialect.SQLite:
		sound = fmt.Sprintf(isSQLiteInteger, number)
	case class == sqldialect.Decimal:
		sound = and(fmt.Sprintf(fitsInLong, number), fmt.Sprintf("%[1]s = FLOOR(%[1]s)", number))
	// Postgres has infinite times, and MySQL dates of zeros.
	case class == sqldialect.Time, strings.HasPrefix(e.Column.Type, "bigint") && strings.Contains(e.Column.Type, "unsigned"):
		sound = fmt.Sprintf(fitsInLong, number)
	}
	return and(present(e), not(sound))
}

// sqliteTypes lists what a column with no declared type must hold.
var sqliteTypes = map[schema.Kind]string{schema.Bool: "'integer'", schema.Long: "'integer', 'real'", schema.String: "'text', 'blob'"}

// jsonTypes lists the names that any of the databases gives the JSON values that a Cedar type takes.
var jsonTypes = map[schema.Kind]string{
	schema.Bool: "'boolean', 'true', 'false'", schema.Long: "'number', 'integer', 'unsigned integer'", schema.String: "'string', 'text'",
	schema.Set: "'array'", schema.Record: "'object'",
}

// holdsJSONOf returns the condition under which a JSON column's value, taken as a whole, is of the declared kind.
func (t *translator) holdsJSONOf(e sqldialect.Expr, declared *schema.Type) string {
	kind := "LOWER(JSON_TYPE(" + e.SQL + "))"
	switch t.d {
	case sqldialect.Postgres:
		kind = "jsonb_typeof(" + e.SQL + "::jsonb)"
	case sqldialect.SQLite:
		kind = fmt.Sprintf("CASE WHEN json_valid(%[1]s) THEN json_type(%[1]s) END", t.d.Text(e))
	}
	if names := jsonTypes[declared.Kind]; names != "" && t.Strict {
		return kind + " IN (" + names + ")"
	}
	return kind + " <> 'null'"
}
