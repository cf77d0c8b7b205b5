package sqlfilter

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/listplan"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

func (t *translator) in(member, groups value) string {
	switch {
	case groups.kind == schema.Set && groups.stored != nil:
		return t.some(groups, func(group value) string { return t.inWithClaims(member, []value{group}) })
	case groups.kind == schema.Set:
		return t.inWithClaims(member, groups.members())
	default:
		return t.inWithClaims(member, []value{groups})
	}
}

func (t *translator) inAny(member value, groups []value) string {
	if slices.ContainsFunc(groups, func(group value) bool { return group.kind != schema.Reference }) {
		return t.noteGap("`in` needs entities")
	}
	uid, _ := member.literal.(types.EntityUID)
	if ancestors, loaded := t.Ancestors[uid]; loaded {
		return or(mapSlice(groups, func(group value) string { return t.isAmong(group, ancestors) })...)
	}
	if !member.notSupplied && t.Supplied.includes(member.entity) && (t.canBeBeneath(member.entity, groups) || !t.Strict) {
		return t.suppliedIn(member, groups)
	}
	return or(t.oneOf(member, groups), t.beneath(member, groups))
}

// canBeBeneath reports whether one of the groups can be an ancestor of the type. The schema can tell, since a mapping gives only declared types of parents.
func (t *translator) canBeBeneath(name types.EntityType, groups []value) bool {
	declared := t.Mapping.Schema.Entity(name)
	return declared == nil || slices.ContainsFunc(groups, func(group value) bool { return slices.Contains(declared.Ancestors, group.entity) })
}

func (t *translator) parentsOf(entity *sqlmap.Entity) []*sqlmap.Value {
	problem := entity.ParentsProblem
	for _, source := range entity.Parents {
		if source.Problem != nil {
			problem = source.Problem
		}
	}
	if problem != nil {
		t.noteUnfit("the parents of `%s`: %s", entity.Declared.Name, problem.Cause)
		return nil
	}
	return entity.Parents
}

// beneath returns the condition under which one of the groups is an ancestor of the member.
// Only a type that can stand above itself takes a recursion. Any other is followed a parent at a time, like a reference.
func (t *translator) beneath(member value, groups []value) string {
	if !t.canBeBeneath(member.entity, groups) {
		return Never
	}
	if member.literal != nil || !t.canStandAbove(member.entity, member.entity) {
		return t.inRow(member, func(entity *sqlmap.Entity, row string) string { return t.hasParentIn(entity, row, groups, nil) })
	}
	entity := t.mapped(member.entity)
	if entity == nil {
		return Never
	}
	cycles := slices.DeleteFunc(slices.Clone(t.parentsOf(entity)), func(source *sqlmap.Value) bool {
		return !t.canStandAbove(member.entity, source.Type.Entity)
	})
	switch {
	case len(cycles) == 0:
		return t.inRow(member, func(entity *sqlmap.Entity, row string) string { return t.hasParentIn(entity, row, groups, nil) })
	case len(cycles) == 1 && allKnown(groups) && t.makesTree(entity, cycles[0]):
		return t.beneathInTree(member, entity, cycles[0], func(row string) string { return t.hasParentIn(entity, row, groups, cycles[0]) })
	}
	return t.beneathInGraph(member, groups)
}

func (t *translator) canStandAbove(ancestor, name types.EntityType) bool {
	declared := t.Mapping.Schema.Entity(name)
	return declared != nil && slices.Contains(declared.Ancestors, ancestor)
}

func allKnown(groups []value) bool {
	return !slices.ContainsFunc(groups, func(group value) bool { return group.literal == nil })
}

// hasParentIn returns the condition that a parent of the row is one of the groups, or lies beneath one.
// It looks no further up than the parent itself in the source that a walk follows.
func (t *translator) hasParentIn(entity *sqlmap.Entity, row string, groups []value, walked *sqlmap.Value) string {
	return or(mapSlice(t.parentsOf(entity), func(source *sqlmap.Value) string {
		return t.someStored(entity, row, source, source.Type, func(parent value) string {
			if source == walked {
				return t.oneOf(parent, groups)
			}
			return or(t.oneOf(parent, groups), t.beneath(parent, groups))
		})
	})...)
}

// makesTree reports whether the source gives parents of the entity's own type, and a walk can find their children quickly.
func (t *translator) makesTree(entity *sqlmap.Entity, source *sqlmap.Value) bool {
	rows, parent := &entity.Rows, source.Column
	if source.Link != nil {
		rows, parent = &source.Link.Rows, source.Link.Value
	}
	if source.Type.Entity != entity.Declared.Name || parent.Array {
		return false
	}
	return t.Forced == listplan.KnownSide || rows.Index(t.d, parent) == sqldialect.Indexed || t.compareAsTheyAre(parent, entity.ID)
}
