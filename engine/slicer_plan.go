package engine

import (
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine/internal/eval"
	"github.com/shingle-authz/shingle/engine/internal/rounds"
	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/manifest"
)

// slicePlan is a trie turned into expressions. Evaluating them loads what the trie lists, and their results are ignored.
type slicePlan struct {
	paths    []plannedPath
	searches []ancestorSearch
}

type plannedPath struct {
	expr  *expr.Expr
	parts *facts.Parts
}

// ancestorSearch puts into the slice every ancestor that is among the targets or has a linked type.
// Evaluating `in` would not do, because that stops at the first match.
type ancestorSearch struct {
	from    *expr.Expr
	targets []types.EntityUID // sorted
	linked  []types.EntityType
}

// expressionCache parses the Cedar expressions in a manifest, each of them once.
type expressionCache map[string]*expr.Expr

func (c expressionCache) parse(text string) (*expr.Expr, error) {
	if c[text] == nil {
		parsed, err := bundle.ParseManifestExpression(text)
		if err != nil {
			return nil, fmt.Errorf("the manifest's expression %.100q: %w", text, err)
		}
		c[text] = parsed
	}
	return c[text], nil
}

func newSlicePlan(roots []manifest.Node, parsed expressionCache) (*slicePlan, error) {
	p := &slicePlan{}
	return p, p.addNodes(roots, nil, parsed)
}

// addNodes plans the nodes that follow the parent, which is nil for roots.
func (p *slicePlan) addNodes(nodes []manifest.Node, parent *expr.Expr, parsed expressionCache) error {
	for _, node := range nodes {
		path, err := pathTo(node, parent, parsed)
		if err != nil {
			return err
		}
		if err := p.addUses(node.Uses(), path, parsed); err != nil {
			return err
		}
		if err := p.addNodes(node.Children(), path, parsed); err != nil {
			return err
		}
	}
	return nil
}

// pathTo returns the expression for a node's value, given the expression for its parent's.
func pathTo(node manifest.Node, parent *expr.Expr, parsed expressionCache) (*expr.Expr, error) {
	switch name := node.Name(); node.Kind() {
	case manifest.StepVariable:
		return parsed.parse(name)
	case manifest.StepEntity:
		return expr.Lit(node.Entity()), nil
	case manifest.StepAttribute:
		return &expr.Expr{Op: expr.Attr, Name: types.String(name), Args: []*expr.Expr{parent}}, nil
	case manifest.StepTag:
		return expr.New(expr.GetTag, parent, expr.Lit(types.String(name))), nil
	default:
		key, err := parsed.parse(name)
		return expr.New(expr.GetTag, parent, key), err
	}
}

// addUses joins all the probes for literals into one, because thousands of policies may have one each.
func (p *slicePlan) addUses(uses []manifest.Use, path *expr.Expr, parsed expressionCache) error {
	search := ancestorSearch{from: path}
	var members []types.Value
	for _, use := range uses {
		literal, isLiteral := use.Literal()
		switch target, isEntity := literal.(types.EntityUID); {
		case use.Kind() == manifest.UseInLinked:
			search.linked = append(search.linked, types.EntityType(use.Operand()))
		case use.Kind() == manifest.UseIn && isEntity:
			search.targets = append(search.targets, target)
		case use.Kind() == manifest.UseContains && isLiteral:
			members = append(members, literal)
		default:
			operand, err := operandOf(use, parsed)
			if err != nil {
				return err
			}
			p.paths = append(p.paths, planUse(use.Kind(), path, operand))
		}
	}
	if members != nil {
		p.paths = append(p.paths, planUse(manifest.UseContainsMembers, path, expr.Lit(types.NewSet(members...))))
	}
	if search.targets != nil || search.linked != nil {
		slices.SortFunc(search.targets, schema.CompareUIDs)
		p.searches = append(p.searches, search)
	}
	return nil
}

// operandOf returns nil for a use that has no operand.
func operandOf(use manifest.Use, parsed expressionCache) (*expr.Expr, error) {
	if literal, isLiteral := use.Literal(); isLiteral {
		return expr.Lit(literal), nil
	}
	if use.Operand() == "" {
		return nil, nil
	}
	return parsed.parse(use.Operand())
}

func planUse(kind manifest.UseKind, path, operand *expr.Expr) plannedPath {
	switch kind {
	case manifest.UseWhole:
		return plannedPath{path, facts.WholeValue}
	case manifest.UseIsEmpty:
		path = expr.New(expr.IsEmpty, path)
	case manifest.UseContains:
		path = expr.New(expr.Contains, path, operand)
	case manifest.UseContainsMembers:
		path = expr.New(expr.ContainsAll, path, operand)
	case manifest.UseIn:
		path = expr.New(expr.In, path, operand)
	}
	return plannedPath{path, facts.Presence}
}

// read makes one pass. Its error counts only if that pass turns out to be the last.
func (p *slicePlan) read(evaluator *eval.Evaluator, pass *rounds.Pass) (refusal error) {
	for _, path := range p.paths {
		evaluator.Eval(path.expr, path.parts)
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

// run returns false if the search needs a list of all ancestors, and the source cannot give one.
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
