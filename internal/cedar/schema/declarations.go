package schema

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/schema/ast"

	"github.com/shingle-authz/shingle/internal/text/suggest"
)

// Common types are written out in full wherever they are used, so a short schema could fill memory.
const (
	maxTypeDepth = 50
	maxTypeNodes = 1_000_000
	maxProblems  = 200
)

var (
	extensions = []string{"ipaddr", "decimal", "datetime", "duration"}
	builtIns   = append([]string{"String", "Long", "Bool", "Boolean"}, extensions...)
)

// declarations checks the names and sizes in a schema. It finds every undeclared name, where cedar-go stops at the first.
type declarations struct {
	*reader
	entities map[string]bool
	actions  map[types.EntityUID]bool
	// actionTypes can be the type of an attribute, but not of a parent, principal or resource.
	actionTypes map[string]bool
	commons     map[string]*commonType
	nodes       int
}

type commonType struct {
	place
	declared ast.IsType
	size     typeSize
	started  bool
}

// place is the names that lead to something in the schema: the namespace, the declaration, then attributes.
type place []string

func (p place) in(name string) place { return append(slices.Clip(p), name) }

type typeSize struct{ depth, nodes int }

func qualify[S ~string](namespace string, name S) string {
	if namespace == "" {
		return string(name)
	}
	return namespace + "::" + string(name)
}

func (r *reader) checkDeclarations(source *ast.Schema) {
	namespaces := ast.Namespaces{"": {Entities: source.Entities, Enums: source.Enums, Actions: source.Actions, CommonTypes: source.CommonTypes}}
	maps.Copy(namespaces, source.Namespaces)
	d := &declarations{
		reader: r, entities: map[string]bool{}, actions: map[types.EntityUID]bool{},
		actionTypes: map[string]bool{}, commons: map[string]*commonType{},
	}
	for name, namespace := range namespaces {
		d.register(string(name), namespace)
	}
	for _, name := range slices.Sorted(maps.Keys(d.commons)) {
		d.measureCommon(d.commons[name], 0)
	}
	for name, namespace := range namespaces {
		for entity, declared := range namespace.Entities {
			d.checkEntity(place{string(name), string(entity)}, declared)
		}
		for action, declared := range namespace.Actions {
			d.checkAction(place{string(name), string(action)}, declared)
		}
	}
	if d.nodes > maxTypeNodes {
		r.add(0, "with its common types written out, the schema has more than %d attributes and sets", maxTypeNodes)
	}
}

func (d *declarations) report(at place, format string, args ...any) {
	if len(d.problems) < maxProblems {
		d.add(d.lineOf(at...), format, args...)
	}
}

func (d *declarations) register(namespace string, declared ast.Namespace) {
	for _, name := range slices.AppendSeq(slices.Collect(maps.Keys(declared.Entities)), maps.Keys(declared.Enums)) {
		if d.entities[qualify(namespace, name)] = true; IsActionType(types.EntityType(name)) {
			d.report(place{namespace, string(name)}, "`Action` is the type of actions, and cannot be declared as an entity type")
		}
	}
	for id := range declared.Actions {
		d.actionTypes[qualify(namespace, "Action")] = true
		d.actions[types.NewEntityUID(types.EntityType(qualify(namespace, "Action")), id)] = true
	}
	for name, t := range declared.CommonTypes {
		d.commons[qualify(namespace, name)] = &commonType{place: place{namespace, string(name)}, declared: t.Type}
	}
}

// qualifiedNames lists what a name may stand for in a namespace, in order of precedence.
func qualifiedNames(at place, name string) []string {
	if at[0] == "" || strings.Contains(name, "::") {
		return []string{name}
	}
	return []string{qualify(at[0], name), name}
}

func (d *declarations) undeclared(at place, what, name string, known []string) {
	if len(d.problems) < maxProblems {
		d.add(d.lineOfUse(at, name), "`%.100s` is not %s%s", name, what, suggest.Hint(name, slices.Values(known)))
	}
}

func (d *declarations) checkEntityTypes(at place, refs ...ast.EntityTypeRef) {
	for _, ref := range refs {
		if !slices.ContainsFunc(qualifiedNames(at, string(ref)), func(name string) bool { return d.entities[name] }) {
			d.undeclared(at, "a declared entity type", string(ref), slices.Collect(maps.Keys(d.entities)))
		}
	}
}

func (d *declarations) checkEntity(at place, entity ast.Entity) {
	d.checkEntityTypes(at, entity.ParentTypes...)
	d.count(at, entity.Shape)
	d.count(at, entity.Tags)
}

func (d *declarations) checkAction(at place, action ast.Action) {
	for _, parent := range action.Parents {
		declared := func(name string) bool { return d.actions[types.NewEntityUID(types.EntityType(name), parent.ID)] }
		if !slices.ContainsFunc(qualifiedNames(at, cmp.Or(string(parent.Type), "Action")), declared) {
			var known []string
			for uid := range d.actions {
				known = append(known, string(uid.ID))
			}
			d.undeclared(at, "a declared action", string(parent.ID), known)
		}
	}
	if applies := action.AppliesTo; applies != nil {
		d.checkEntityTypes(at, slices.Concat(applies.Principals, applies.Resources)...)
		d.count(at, applies.Context)
	}
}

func (d *declarations) count(at place, t ast.IsType) {
	size := d.measure(at, t, 0)
	if d.nodes += size.nodes; size.depth > maxTypeDepth {
		d.report(at, "the types of `%.100s` are nested more than %d deep", at[1], maxTypeDepth)
	}
}

// measure returns the size of a type, and checks the names in it. aliases counts the common types that led here.
func (d *declarations) measure(at place, t ast.IsType, aliases int) typeSize {
	size := typeSize{1, 1}
	include := func(inner typeSize) {
		size = typeSize{max(size.depth, inner.depth+1), min(size.nodes+inner.nodes, maxTypeNodes+1)}
	}
	switch t := t.(type) {
	case ast.SetType:
		include(d.measure(at, t.Element, aliases))
	case ast.RecordType:
		for name, attribute := range t {
			include(d.measure(at.in(string(name)), attribute.Type, aliases))
		}
	case ast.ExtensionType:
		if !slices.Contains(extensions, string(t)) {
			d.undeclared(at, "an extension type", string(t), extensions)
		}
	case ast.EntityTypeRef:
		if !slices.ContainsFunc(qualifiedNames(at, string(t)), func(name string) bool { return d.actionTypes[name] }) {
			d.checkEntityTypes(at, t)
		}
	case ast.TypeRef:
		return d.measureName(at, string(t), aliases)
	}
	return size
}

func (d *declarations) measureName(at place, name string, aliases int) typeSize {
	for _, qualified := range qualifiedNames(at, name) {
		if c := d.commons[qualified]; c != nil {
			return d.measureCommon(c, aliases+1)
		} else if d.entities[qualified] || d.actionTypes[qualified] {
			return typeSize{1, 1}
		}
	}
	if !slices.Contains(builtIns, strings.TrimPrefix(name, "__cedar::")) {
		known := slices.AppendSeq(slices.AppendSeq(slices.Clone(builtIns), maps.Keys(d.entities)), maps.Keys(d.commons))
		d.undeclared(at, "a declared or built-in type", name, known)
	}
	return typeSize{1, 1}
}

// measureCommon counts a common type as one level of nesting, because resolving it takes a recursive call too.
func (d *declarations) measureCommon(c *commonType, aliases int) typeSize {
	switch {
	case aliases > maxTypeDepth:
		return typeSize{aliases, 1}
	case !c.started:
		c.started = true
		c.size = d.measure(c.place, c.declared, aliases)
		c.size.depth++
	case c.size == typeSize{}:
		d.report(c.place, "the common type `%.100s` contains itself", c.place[1])
	}
	return c.size
}
