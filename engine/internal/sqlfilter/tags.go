package sqlfilter

import (
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// tag returns the condition under which an entity has the tag, and next, unless nil, holds of it.
func (t *translator) tag(object, key value, next continuation) string {
	supplied := func(entity *facts.Entity) string { return t.suppliedTag(entity, key, next) }
	return t.inTags(object, key, supplied, func(tags value) string {
		stored, link := tags.stored, tags.stored.Link
		// Authorize fails on what is no Cedar value anywhere in such a tag, but on a wrong type only in the fields that it reads.
		if stored.Type.Is(schema.Record) && (link == nil || next != nil) {
			return t.noteGap("the tags of `%s` are records", object.entity)
		}
		if link == nil {
			return t.inJSON(stored.Column.At(t.d, tags.row), func(root jsonNode) string {
				return t.atKey(root, key, func(n jsonNode) string {
					if next == nil {
						return Always
					}
					return t.fromJSON(n, stored.Type, next)
				})
			})
		}
		has := func() string { return t.inLink(tags.owner, tags.row, link, tags.chosen) }
		switch {
		case next == nil:
			return has()
		case link.Many:
			return and(has(), next(tags))
		}
		return t.inLink(tags.owner, tags.row, link, func(alias string) string {
			return and(tags.chosen(alias), t.cell(link.Value.At(t.d, alias), stored.Type, next))
		})
	})
}

// badTag returns the condition under which a tag is bad data. The loader reads all of a tag, whatever a policy asks of it.
func (t *translator) badTag(object, key value) string {
	return t.inTags(object, key, func(*facts.Entity) string { return Never }, func(tags value) string {
		switch link := tags.stored.Link; {
		case link == nil:
			column := tags.stored.Column.At(t.d, tags.row)
			return or(t.duplicateDiffers(tags), and(present(column), not(t.isSoundJSON(column, func(root jsonNode) string {
				return and(t.isJSON(root, jsonObject), not(t.atKey(root, key, func(n jsonNode) string { return not(t.fitsJSON(n, tags.stored.Type)) })))
			}))))
		case link.Many:
			return t.badMembers(tags)
		default:
			return t.badLink(tags.owner, tags.row, tags.stored, tags.chosen)
		}
	})
}

// inTags is inRow for an entity's tags. If they are in a table, the value that next gets chooses the rows for the key.
func (t *translator) inTags(object, key value, supplied func(*facts.Entity) string, next func(tags value) string) string {
	if object.kind != schema.Reference || key.kind != schema.String {
		return t.noteGap("it needs an entity and a string")
	}
	return t.suppliedOrStored(object, &facts.Parts{AllTags: facts.WholeValue}, supplied, func(object value) string {
		return t.inRow(object, func(entity *sqlmap.Entity, row string) string {
			tags := entity.Tags
			switch {
			case tags == nil:
				return Never
			case (tags.Problem != nil || tags.Link != nil) && mismatch(tags) != "":
				return t.noteUnfit("the tags of `%s`: %s", object.entity, mismatch(tags))
			case tags.Link == nil && tags.Column == nil:
				return Never
			case tags.Link == nil && (tags.Column.Array || !sqlmap.Fits(tags.Column, &schema.Type{Kind: schema.Record})):
				return t.noteUnfit("the tags of `%s`: column `%s` is %s, which cannot hold a JSON object", object.entity, tags.Column.Name, tags.Column.Type)
			}
			return next(value{kind: tags.Type.Kind, row: row, owner: entity, stored: tags, chosen: func(alias string) string {
				return t.equal(textValue(tags.Link.Key.At(t.d, alias)), key)
			}})
		})
	})
}

func textValue(column sqldialect.Expr) value { return value{kind: schema.String, column: column} }
