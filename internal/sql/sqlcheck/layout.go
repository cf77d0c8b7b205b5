package sqlcheck

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// Layout finds what the mapping names but the database or the schema lacks, and columns of the wrong type.
func Layout(mapping *sqlmap.Mapping) []Finding {
	var found findings
	for _, entity := range entitiesOf(mapping) {
		if entity.Problem != nil {
			found.add(Error, entity, "", "%s", entity.Problem.Cause)
			continue
		}
		if !sqlmap.Fits(entity.ID, &schema.Type{Kind: schema.Reference}) || entity.ID.Class == sqldialect.JSON {
			found.add(Error, entity, "", "type mismatch: column `%s` is %s, and an id must be an integer, text or a uuid", entity.ID.Name, sqlmap.TypeOf(entity.ID))
		}
		for _, part := range entity.Parts() {
			switch {
			case part.Problem == nil:
				found.checkTypes(mapping, entity, part)
			case !part.Problem.Unmapped:
				found.add(Error, entity, part.Name, "%s", part.Problem.Cause)
			}
		}
		found.checkParentTypes(entity)
	}
	for _, unused := range mapping.Unused {
		found = append(found, Finding{Warning, "mapped but not used: " + unused})
	}
	return found
}

func (f *findings) checkTypes(mapping *sqlmap.Mapping, entity *sqlmap.Entity, part sqlmap.Part) {
	if part.Link != nil && part.Link.Record != nil {
		part.Link.Record.Walk(nil, func(path []types.String, field *sqlmap.Value) {
			f.checkTypes(mapping, entity, sqlmap.Part{Name: fieldName(part, path), Value: field})
		})
	}
	if part.Link != nil && neverEqual(part.Link.From, entity.ID) {
		f.add(Error, entity, part.Name, "type mismatch: column `%s` is %s, but the id `%s` is %s",
			part.Link.From.Name, sqlmap.TypeOf(part.Link.From), entity.ID.Name, sqlmap.TypeOf(entity.ID))
	}
	column, t := part.Stored()
	if column == nil {
		return
	}
	held := column
	switch {
	case part.Value == entity.Tags && part.Link == nil:
		t = &schema.Type{Kind: schema.Record}
	case column.Array && t.Is(schema.Reference) && isParent(entity, part.Value):
		held = column.Member()
	}
	if !sqlmap.Fits(held, t) {
		f.add(Error, entity, part.Name, "type mismatch: column `%s` is %s, which cannot hold a %s", column.Name, sqlmap.TypeOf(column), t)
		return
	}
	if held.Array {
		t = t.Elem
	}
	if target := mapping.Entities[t.Entity]; target != nil && target.Problem == nil && neverEqual(column, target.ID) {
		f.add(Error, entity, part.Name, "type mismatch: column `%s` is %s, but the ids of `%s` are %s", column.Name, sqlmap.TypeOf(column), t.Entity, sqlmap.TypeOf(target.ID))
	}
}

// checkParentTypes notices a list of parents that leaves a type out. An empty one is taken to be meant.
func (f *findings) checkParentTypes(entity *sqlmap.Entity) {
	for _, name := range entity.Declared.Parents {
		if len(entity.Parents) > 0 && !slices.ContainsFunc(entity.Parents, func(parent *sqlmap.Value) bool { return parent.Type.Entity == name }) {
			f.add(Warning, entity, "parents", "the schema lets it be a member of `%s`, but no parent of that type is mapped", name)
		}
	}
}

func isParent(entity *sqlmap.Entity, value *sqlmap.Value) bool {
	return slices.Contains(entity.Parents, value)
}

func neverEqual(a, b *sqldialect.Column) bool {
	if a.Parts != nil && len(a.Parts) == len(b.Parts) {
		return !slices.EqualFunc(a.Parts, b.Parts, func(a, b *sqldialect.Column) bool { return !neverEqual(a, b) })
	}
	return a.Class == sqldialect.Int && b.Class == sqldialect.UUID || a.Class == sqldialect.UUID && b.Class == sqldialect.Int
}
