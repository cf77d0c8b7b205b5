package bundle

import (
	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/ast"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// mixedEntityTypes finds a comparison of sets or records whose entities differ in type, such as readers.containsAny(teams).
// Rust Cedar refuses it and cedar-go does not. It returns an expression that cedar-go refuses for that reason, or nil.
func (r *rewriter) mixedEntityTypes(node ast.IsNode) ast.IsNode {
	var left, right *schema.Type
	switch node.(type) {
	case ast.NodeTypeEquals, ast.NodeTypeNotEquals, ast.NodeTypeContains, ast.NodeTypeContainsAll, ast.NodeTypeContainsAny:
		pair, _ := asPair(node)
		left, right = r.typeOf(pair.Left), r.typeOf(pair.Right)
	}
	if _, isContains := node.(ast.NodeTypeContains); isContains {
		left = left.Element()
	}
	if left.Is(schema.Reference) { // cedar-go judges these rightly.
		return nil
	}
	if first, second := differingEntities(left, right); first != second && r.schema.Entity(first) != nil && r.schema.Entity(second) != nil {
		return ast.Set(ast.EntityUID(first, ""), ast.EntityUID(second, "")).IsEmpty().AsIsNode()
	}
	return nil
}

func differingEntities(a, b *schema.Type) (first, second types.EntityType) {
	switch {
	case a.Is(schema.Reference) && b.Is(schema.Reference):
		return a.Entity, b.Entity
	case a.Is(schema.Set) && b.Is(schema.Set):
		return differingEntities(a.Elem, b.Elem)
	case a.Is(schema.Record):
		for _, name := range a.Names {
			if first, second = differingEntities(a.Field(name), b.Field(name)); first != second {
				break
			}
		}
	}
	return first, second
}

// typeOf knows the types of paths and of literals made of them. For anything else it returns nil.
func (r *rewriter) typeOf(node ast.IsNode) *schema.Type {
	if uid, is := literalUID(node); is && !schema.IsActionType(uid.Type) {
		return schema.ReferenceTo(uid.Type)
	}
	switch n := node.(type) {
	case ast.NodeTypeVariable:
		switch n.Name {
		case "principal":
			return schema.ReferenceTo(r.principal)
		case "resource":
			return schema.ReferenceTo(r.resource)
		case "context":
			return r.action.Context
		}
	case ast.NodeTypeAccess:
		holder := r.typeOf(n.Arg)
		if entity := r.schema.Referenced(holder); entity != nil {
			holder = entity.Attrs
		}
		return holder.Field(n.Value)
	case ast.NodeTypeGetTag:
		if entity := r.schema.Referenced(r.typeOf(n.Left)); entity != nil {
			return entity.Tags
		}
	case ast.NodeTypeSet:
		if len(n.Elements) > 0 {
			return &schema.Type{Kind: schema.Set, Elem: r.typeOf(n.Elements[0])}
		}
	case ast.NodeTypeRecord:
		record := &schema.Type{Kind: schema.Record, Fields: map[types.String]schema.Field{}}
		for _, element := range n.Elements {
			record.Names, record.Fields[element.Key] = append(record.Names, element.Key), schema.Field{Type: r.typeOf(element.Value)}
		}
		return record
	}
	return nil
}
