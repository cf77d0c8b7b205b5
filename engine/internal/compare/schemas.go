package compare

import (
	"reflect"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// schemaEdits says how two schemas differ in ways that can change what an unchanged policy decides.
// It goes by names alone, and so errs towards more changes.
type schemaEdits struct {
	attributes    map[types.String]bool
	tags, parents bool
	actionGroups  bool
	// wholeTypes have other ids, or it has come to matter whether one of them exists.
	wholeTypes map[types.EntityType]bool
}

// schemaEditsOf returns nil for equal schemas.
func schemaEditsOf(older, newer *schema.Schema, denyForbidErrors bool) *schemaEdits {
	if older.Digest() == newer.Digest() {
		return nil
	}
	edits := &schemaEdits{attributes: map[types.String]bool{}, wholeTypes: map[types.EntityType]bool{}}
	for _, a := range older.Entities() {
		b := newer.Entity(a.Name)
		if b == nil {
			continue
		}
		for _, name := range slices.Concat(a.Attrs.Names, b.Attrs.Names) {
			edits.attributes[name] = edits.attributes[name] || !reflect.DeepEqual(a.Attrs.Fields[name], b.Attrs.Fields[name])
		}
		edits.tags = edits.tags || !reflect.DeepEqual(a.Tags, b.Tags)
		edits.parents = edits.parents || !slices.Equal(a.Parents, b.Parents)
		edits.wholeTypes[a.Name] = !slices.Equal(a.Enum, b.Enum) || denyForbidErrors && a.Bare() != b.Bare()
		// An id that is no longer listed is bad data as a parent too.
		edits.parents = edits.parents || !slices.Equal(a.Enum, b.Enum) && slices.ContainsFunc(older.Entities(), func(child *schema.Entity) bool {
			return slices.Contains(child.Parents, a.Name)
		})
	}
	edits.actionGroups = slices.ContainsFunc(older.Actions(), func(a *schema.Action) bool {
		b := newer.Action(a.UID)
		return b != nil && !slices.Equal(a.Ancestors, b.Ancestors)
	})
	return edits
}

// redeclaresDataOf reports whether the policy may find other data under one schema than under the other.
func (s *schemaEdits) redeclaresDataOf(p *bundle.Policy, r *requestType) bool {
	if s == nil {
		return false
	}
	return r.typesRedeclared || s.parents && (p.Principal.Relation == bundle.In || p.Resource.Relation == bundle.In) ||
		p.Body.Condition.Any(func(e *expr.Expr) bool {
			return (e.Op == expr.Attr || e.Op == expr.Has) && s.attributes[e.Name] ||
				(e.Op == expr.GetTag || e.Op == expr.HasTag) && s.tags || e.Op == expr.In && s.parents
		})
}

// changesRequestOf reports whether the policy's conditions may see other action groups, or another context.
func (s *schemaEdits) changesRequestOf(p *bundle.Policy, r *requestType) bool {
	if s == nil || r.actions[before] == nil || r.actions[after] == nil {
		return false
	}
	otherContext := r.actions[before].ContextDigest != r.actions[after].ContextDigest
	return p.Body.Condition.Any(func(e *expr.Expr) bool {
		return e.Op == expr.In && s.actionGroups || e.Op == expr.Context && otherContext
	})
}
