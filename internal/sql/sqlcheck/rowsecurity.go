package sqlcheck

import (
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/cedar/typeparts"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
	"github.com/shingle-authz/shingle/manifest"
	"github.com/shingle-authz/shingle/policy"
)

// RowSecurity warns of tables whose row-level security could make a filter allow too much.
// A filter runs in the caller's session, where rows may be hidden. If a forbid looks for a row in a table of bans,
// and that row is hidden, then the forbid does not apply.
func RowSecurity(mapping *sqlmap.Mapping, b *bundle.Bundle) []Finding {
	var found findings
	var reported []string
	if !slices.ContainsFunc(entitiesOf(mapping), func(entity *sqlmap.Entity) bool { return withRowSecurity(entity.AllRows()) != nil }) {
		return nil
	}
	for _, p := range denyingPolicies(b) {
		for _, read := range typeparts.From(manifest.PartsReadBy((*policy.Bundle)(b), p.ID)) {
			entity := mapping.Entities[read.Type]
			if entity == nil || entity.Problem != nil {
				continue
			}
			tables := withRowSecurity(subqueries(mapping, entity, read, p.Body.Condition.Any(followsReference)))
			if names := strings.Join(tables, "`, `"); tables != nil && !slices.Contains(reported, names) {
				reported = append(reported, names)
				found.add(Warning, entity, "", "row-level security is on for `%s`, which policy `%s` reads. A filter runs in the caller's session, "+
					"and a row that is hidden there cannot deny anything. Run filters as a role that sees every row of it, or use list", names, p.ID)
			}
		}
	}
	return found
}

// denyingPolicies lists the policies that can deny because a row exists: forbids, and permits that negate something.
func denyingPolicies(b *bundle.Bundle) []*bundle.Policy {
	return slices.DeleteFunc(distinctPolicies(b), func(p *bundle.Policy) bool { return p.Permit && !p.Body.Condition.Any(negates) })
}

// distinctPolicies lists the policies by id. Of the links that have the same template and entity types, it lists one.
func distinctPolicies(b *bundle.Bundle) []*bundle.Policy {
	type shape struct {
		template            string
		principal, resource types.EntityType
	}
	var policies []*bundle.Policy
	seen := map[shape]bool{}
	for p := range b.Policies() {
		if link, linked := p.Link(); linked {
			key := shape{link.TemplateID, p.Principal.Entity.Type, p.Resource.Entity.Type}
			if seen[key] {
				continue
			}
			seen[key] = true
		}
		policies = append(policies, p)
	}
	slices.SortFunc(policies, func(a, b *bundle.Policy) int { return strings.Compare(a.ID, b.ID) })
	return policies
}

func negates(e *expr.Expr) bool {
	return slices.Contains([]expr.Op{expr.Not, expr.NotEqual, expr.IsEmpty, expr.If, expr.ContainsAll}, e.Op)
}

// followsReference reports whether e may read an entity other than the principal and the resource.
func followsReference(e *expr.Expr) bool {
	return e.Op.ReadsEntity() && e.Args[0].Op != expr.Principal && e.Args[0].Op != expr.Resource && e.Args[0].Op != expr.Context
}

// subqueries lists the rows that a filter reads for one part, besides the row that is being filtered.
func subqueries(mapping *sqlmap.Mapping, entity *sqlmap.Entity, read facts.TypePart, followsReferences bool) []sqlmap.Rows {
	var rows []sqlmap.Rows
	addLink := func(_ []types.String, value *sqlmap.Value) {
		if value != nil && value.Link != nil {
			rows = append(rows, value.Link.Rows)
		}
	}
	if followsReferences && isReferredTo(mapping, entity.Declared.Name) {
		rows = append(rows, entity.Rows)
	}
	switch read.Section {
	case facts.InAttrs:
		eachRead(entity.Attrs, read.Path, addLink)
	case facts.InTags:
		addLink(nil, entity.Tags)
	case facts.InParents:
		for i, level := range append([]*sqlmap.Entity{entity}, mapping.Hierarchy(entity)...) {
			if i > 0 && len(level.Parents) > 0 {
				rows = append(rows, level.Rows)
			}
			for _, parent := range level.Parents {
				addLink(nil, parent)
			}
		}
	}
	return rows
}

func isReferredTo(mapping *sqlmap.Mapping, name types.EntityType) bool {
	for _, entity := range mapping.Entities {
		if slices.ContainsFunc(entity.Parts(), func(part sqlmap.Part) bool {
			return part.Type.Is(schema.Reference) && part.Type.Entity == name && !isParent(entity, part.Value)
		}) {
			return true
		}
	}
	return false
}

func withRowSecurity(used []sqlmap.Rows) (names []string) {
	for _, rows := range used {
		for _, relation := range rows.Beneath {
			if relation.RowSecurity && !slices.Contains(names, relation.Name) {
				names = append(names, relation.Name)
			}
		}
	}
	return names
}
