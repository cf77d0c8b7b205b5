package engine

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine/internal/eval"
	"github.com/shingle-authz/shingle/engine/internal/rounds"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/manifest"
)

// slicePlan is a trie as expressions. Evaluating them reads what the trie lists; their results are of no interest.
type slicePlan struct {
	paths    []plannedPath
	searches []ancestorSearch
}

type plannedPath struct {
	expr *expr.Expr
	want *facts.Parts
}

// ancestorSearch keeps every ancestor that is among the targets or of a linked type. `in` would stop at the first.
type ancestorSearch struct {
	from    *expr.Expr
	targets []types.EntityUID // sorted
	linked  []types.EntityType
}

func newSlicePlan(top *manifest.Node) *slicePlan {
	p := &slicePlan{}
	for _, root := range top.Children {
		p.addNode(root, nil)
	}
	return p
}

// addNode joins the probes for literals, of which thousands of policies may have one each.
func (p *slicePlan) addNode(node *manifest.Node, parent *expr.Expr) {
	path := node.From(parent)
	search := ancestorSearch{from: path}
	var members []types.Value
	for _, use := range node.Uses {
		var literal types.Value
		if use.Expr != nil {
			literal = use.Expr.Value
		}
		switch target, isEntity := literal.(types.EntityUID); {
		case use.Kind == manifest.InLinked:
			search.linked = append(search.linked, types.EntityType(use.Operand))
		case use.Kind == manifest.In && isEntity:
			search.targets = append(search.targets, target)
		case use.Kind == manifest.Contains && literal != nil:
			members = append(members, literal)
		default:
			p.paths = append(p.paths, planUse(path, use))
		}
	}
	if members != nil {
		p.paths = append(p.paths, plannedPath{expr.New(expr.ContainsAll, path, expr.Lit(types.NewSet(members...))), facts.Presence})
	}
	if search.targets != nil || search.linked != nil {
		slices.SortFunc(search.targets, schema.CompareUIDs)
		p.searches = append(p.searches, search)
	}
	for _, child := range node.Children {
		p.addNode(child, path)
	}
}

func planUse(path *expr.Expr, use manifest.Use) plannedPath {
	switch use.Kind {
	case manifest.Whole:
		return plannedPath{path, facts.WholeValue}
	case manifest.IsEmpty:
		path = expr.New(expr.IsEmpty, path)
	case manifest.Contains:
		path = expr.New(expr.Contains, path, use.Expr)
	case manifest.ContainsMembers:
		path = expr.New(expr.ContainsAll, path, use.Expr)
	case manifest.In:
		path = expr.New(expr.In, path, use.Expr)
	}
	return plannedPath{path, facts.Presence}
}

// read is one pass. Its error counts only if the pass is the last.
func (p *slicePlan) read(evaluator *eval.Evaluator, pass *rounds.Pass) (refusal error) {
	for _, path := range p.paths {
		evaluator.Eval(path.expr, path.want)
	}
	for _, search := range p.searches {
		from, isEntity := evaluator.Eval(search.from, facts.OnlyParents).Value.(types.EntityUID)
		if isEntity && !search.run(pass, from) {
			refusal = refuse(Unanswerable, "template links look among the ancestors of %.200s, which the source cannot list; "+
				"a manifest does not hold the links, so this slice takes an engine", from)
		}
	}
	return refusal
}

// run reports whether the source can give what the search needs.
func (s *ancestorSearch) run(pass *rounds.Pass, from types.EntityUID) bool {
	ancestors, complete, status := pass.Ancestors(nil, from, s.targets)
	if status != rounds.Ready {
		return true
	}
	for i, ancestor := range ancestors {
		if _, sought := slices.BinarySearchFunc(s.targets, ancestor, schema.CompareUIDs); sought || slices.Contains(s.linked, ancestor.Type) {
			pass.In(from, ancestors[i:i+1])
		}
	}
	return complete || s.linked == nil
}
