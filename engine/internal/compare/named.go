package compare

import (
	"context"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine/internal/sqlfilter"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// referenceKey is a part of one type that can refer to another.
type referenceKey struct {
	holder, target types.EntityType
	section        facts.Section
	attribute      types.String
}

// namedIDs returns the ids of the principal's or the resource's type that a policy can compare it with: those in the policies, in the context,
// and in the references that the policies may read. It may leave out those that have a row.
func (x *examination) namedIDs(ctx context.Context, role int) ([]types.String, error) {
	target, reads := x.types[role], map[referenceKey]bool{}
	var uids []types.EntityUID
	for side, policies := range x.policies {
		bodies := map[*bundle.Body]bool{}
		for _, p := range policies {
			uids, bodies[p.Body] = append(uids, scopeOf(p, role).Entity), true
		}
		for body := range bodies {
			body.Condition.Any(func(e *expr.Expr) bool {
				switch uids = appendUIDs(uids, e.Value); {
				case e.Op == expr.Attr:
					reads[referenceKey{section: facts.InAttrs, attribute: e.Name}] = true
				case e.Op == expr.GetTag:
					reads[referenceKey{section: facts.InTags}] = true
				case e.Op == expr.In && e.Args[1].Op != expr.Literal && e.Args[1].Any(func(e *expr.Expr) bool { return e.Op == variables[role] }):
					reads[referenceKey{section: facts.InParents}] = true
				case e.Op == expr.Context:
					uids = appendUIDs(uids, x.Contexts[side].Known)
				}
				return false
			})
		}
		for _, key := range referencesTo(x.Bundles[side].Schema(), target) {
			if reads[referenceKey{section: key.section, attribute: key.attribute}] {
				found, err := x.referencesIn(ctx, side, key)
				if err != nil {
					return nil, err
				}
				uids = append(uids, found...)
			}
		}
	}
	var ids []types.String
	for _, declared := range x.declarations(target) {
		ids = append(ids, declared.Enum...)
	}
	for _, uid := range uids {
		if uid.Type == target {
			ids = append(ids, uid.ID)
		}
	}
	return sortedSet(ids), nil
}

var variables = [2]expr.Op{expr.Principal, expr.Resource}

func appendUIDs(uids []types.EntityUID, value types.Value) []types.EntityUID {
	switch value := value.(type) {
	case types.EntityUID:
		return append(uids, value)
	case types.Set:
		for member := range value.All() {
			uids = appendUIDs(uids, member)
		}
	case types.Record:
		for field := range value.Values() {
			uids = appendUIDs(uids, field)
		}
	}
	return uids
}

func referencesTo(s *schema.Schema, target types.EntityType) (keys []referenceKey) {
	var refers func(*schema.Type) bool
	refers = func(t *schema.Type) bool {
		return t != nil && (t.Entity == target || refers(t.Elem) || slices.ContainsFunc(t.Names, func(name types.String) bool { return refers(t.Field(name)) }))
	}
	for _, holder := range s.Entities() {
		for _, name := range holder.Attrs.Names {
			if refers(holder.Attrs.Field(name)) {
				keys = append(keys, referenceKey{holder.Name, target, facts.InAttrs, name})
			}
		}
		if refers(holder.Tags) {
			keys = append(keys, referenceKey{holder: holder.Name, target: target, section: facts.InTags})
		}
		if slices.Contains(holder.Parents, target) {
			keys = append(keys, referenceKey{holder: holder.Name, target: target, section: facts.InParents})
		}
	}
	return keys
}

func (x *examination) referencesIn(ctx context.Context, side int, key referenceKey) (uids []types.EntityUID, err error) {
	if x.lister(key.holder) == nil {
		if isServed(x.Sources[side], key.holder) {
			x.tally.addGap(x.Action, fmt.Sprintf("no source can list the entities of type `%s`, which may refer to a `%s` that has no row", key.holder, key.target), !x.isBare(key.target))
		}
		return nil, nil
	}
	if uids, known := x.named[key]; known {
		return uids, nil
	}
	if db, statements := x.referenceStatements(side, key); db == nil {
		uids, err = x.loadReferences(ctx, side, key)
	} else {
		for _, sql := range statements {
			rows, err := db.SelectRows(ctx, sql, nil)
			if err != nil {
				return nil, err
			}
			for _, row := range rows {
				uids = append(uids, types.NewEntityUID(key.target, types.String(row[0])))
			}
		}
	}
	if err == nil {
		x.named[key] = uids
	}
	return uids, err
}

// isServed reports whether any source answers for the type.
func isServed(source facts.Source, name types.EntityType) bool {
	for router, routes := source.(facts.Router); routes; router, routes = source.(facts.Router) {
		source = router.Route(name)
	}
	return source != nil
}

// referenceStatements returns no database if the references cannot be selected, and so have to be loaded.
func (x *examination) referenceStatements(side int, key referenceKey) (db database, statements []string) {
	if db = x.databaseOf(key.holder); db == nil {
		return nil, nil
	}
	mapping := db.Mapping(x.Bundles[side].Schema())
	holder, target := mapping.Entities[key.holder], mapping.Entities[key.target]
	if holder == nil || holder.Problem != nil {
		return nil, nil
	}
	if x.databaseOf(key.target) != db {
		target = nil
	}
	parts := map[facts.Section][]*sqlmap.Value{facts.InAttrs: {holder.Attrs.Fields[key.attribute]}, facts.InTags: {holder.Tags}, facts.InParents: holder.Parents}
	for _, part := range parts[key.section] {
		// No policy reads a part that is not mapped, or the engine would have refused it.
		if part == nil || part.Problem != nil && part.Problem.Unmapped || key.section == facts.InParents && part.Type.Entity != key.target {
			continue
		}
		sql := sqlfilter.ReferencesIn(mapping, holder, part, target)
		if sql == "" {
			return nil, nil
		}
		statements = append(statements, sql)
	}
	return db, statements
}

func (x *examination) loadReferences(ctx context.Context, side int, key referenceKey) (uids []types.EntityUID, err error) {
	ids, err := x.idsOf(ctx, key.holder, group{stored: true})
	if err != nil {
		return nil, err
	}
	parts := map[facts.Section]*facts.Parts{
		facts.InAttrs: {Fields: []facts.Field{{Name: key.attribute, Parts: facts.WholeValue}}}, facts.InTags: {AllTags: facts.Presence}, facts.InParents: facts.OnlyParents,
	}
	seen := map[types.EntityUID]bool{}
	err = x.fetch(ctx, side, key.holder, ids, parts[key.section], func(entity *facts.Entity) {
		held := entity.Parents
		if value, _ := entity.Attrs.Get(key.attribute); key.section == facts.InAttrs {
			held = appendUIDs(nil, value)
		} else if key.section == facts.InTags {
			held = appendUIDs(nil, entity.Tags)
		}
		for _, uid := range held {
			if !seen[uid] {
				seen[uid], uids = true, append(uids, uid)
			}
		}
	})
	return uids, err
}
