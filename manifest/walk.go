package manifest

import (
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
)

// demand is what is read of a value: steps from it, then a use. One that starts with a root is a whole path.
// Demands share their tails, so passing one to both branches of an `if` costs nothing.
type demand struct {
	step Step
	rest *demand // nil at the end
	use  Use     // at the end
}

// Shared demands, which nothing may change.
var (
	existence  = &demand{use: Use{Kind: Exists}}
	plainValue = &demand{use: Use{Kind: Value}}
	wholeValue = &demand{use: Use{Kind: Whole}}
	emptiness  = &demand{use: Use{Kind: IsEmpty}}
)

func (d *demand) behind(step Step) *demand { return &demand{step: step, rest: d} }

// entersEntity reports whether a reference has to be followed to meet the demand.
func (d *demand) entersEntity() bool { return d.rest != nil || d.use.Kind.probesAncestors() }

// field returns what the demand, made of a record, reads of one field, or nil.
func (d *demand) field(name types.String) *demand {
	switch {
	case d.rest == nil && d.use.Kind == Whole:
		return d
	case d.rest != nil && d.step.Kind == Attribute && d.step.Name == string(name):
		return d.rest
	}
	return nil
}

// membership is the path that `variable in group` reads.
func membership(variable *expr.Expr, group types.EntityUID) *demand {
	end := &demand{use: Use{Kind: In, Operand: group.String(), Expr: expr.Lit(group)}}
	return end.behind(variableStep(variable))
}

// truth is what an expression gives if it does not fail. Whatever it guards is not evaluated after a failure either.
type truth int8

const (
	never   truth = -1
	unknown truth = 0
	always  truth = 1
)

// walker pushes demands down an expression, and visits each node once.
type walker struct {
	request requestType
	// name writes an operand or a computed key, by which a trie tells one from another.
	name  func(*expr.Expr) string
	paths []*demand
}

// pathsOf lists the paths that evaluating an expression, and then meeting a demand on its value, can read.
func pathsOf(e *expr.Expr, request requestType, d *demand, name func(*expr.Expr) string) []*demand {
	w := walker{request: request, name: name}
	w.visit(e, d)
	return w.paths
}

// The keys of Body.Analyses. Neither depends on the schema.
type (
	questionsKey struct{}
	answersKey   string
)

func memoised[K comparable, V any](body *bundle.Body, key K, compute func() V) V {
	stored, _ := body.Analyses.Load(key)
	value, known := stored.(V)
	if !known {
		value = compute()
		body.Analyses.Store(key, value)
	}
	return value
}

func bodyQuestions(body *bundle.Body) []question {
	return memoised(body, questionsKey{}, func() []question { return questionsIn(body.Condition) })
}

// bodyPaths analyses a body once for all the request types that it cannot tell apart.
func bodyPaths(body *bundle.Body, request requestType) []*demand {
	key := answersKey(request.answers(bodyQuestions(body)))
	return memoised(body, key, func() []*demand { return pathsOf(body.Condition, request, plainValue, (*expr.Expr).String) })
}

func (w *walker) visit(e *expr.Expr, d *demand) truth {
	if g, isGuard := asGuard(e); isGuard {
		if e.Op == expr.NotEqual {
			return -w.settle(g)
		}
		return w.settle(g)
	}
	switch e.Op {
	case expr.Literal:
		return w.literal(e.Value, d)
	case expr.And:
		return w.until(never, e.Args)
	case expr.Or:
		return w.until(always, e.Args)
	case expr.Not:
		return -w.visit(e.Args[0], plainValue)
	case expr.If:
		return w.branch(e, d)
	}
	w.operation(e, d)
	return unknown
}

// operation visits a node that evaluates all of its arguments.
func (w *walker) operation(e *expr.Expr, d *demand) {
	switch e.Op {
	case expr.Principal, expr.Action, expr.Resource, expr.Context:
		if d.entersEntity() || e.Op == expr.Context && d.use.Kind == Whole {
			w.paths = append(w.paths, d.behind(variableStep(e)))
		}
	case expr.Attr:
		w.visit(e.Args[0], d.behind(Step{Kind: Attribute, Name: string(e.Name)}))
	case expr.Has:
		w.visit(e.Args[0], existence.behind(Step{Kind: Attribute, Name: string(e.Name)}))
	case expr.GetTag:
		w.visit(e.Args[0], d.behind(w.keyStep(e.Args[1])))
		w.visit(e.Args[1], plainValue)
	case expr.HasTag:
		w.visit(e.Args[0], existence.behind(w.keyStep(e.Args[1])))
		w.visit(e.Args[1], plainValue)
	case expr.In:
		w.probed(e, In)
	case expr.Contains:
		w.probed(e, Contains)
	case expr.ContainsAll, expr.ContainsAny:
		w.probed(e, ContainsMembers)
	case expr.IsEmpty:
		w.visit(e.Args[0], emptiness)
	case expr.Record:
		w.record(e, d)
	case expr.Equal, expr.NotEqual, expr.Set:
		w.each(e.Args, wholeValue)
	default:
		w.each(e.Args, plainValue)
	}
}

func (w *walker) each(args []*expr.Expr, d *demand) {
	for _, arg := range args {
		w.visit(arg, d)
	}
}

func (w *walker) keyStep(key *expr.Expr) Step {
	if text, literal := key.Value.(types.String); literal {
		return tagStep(text)
	}
	return Step{Kind: ComputedTag, Name: w.name(key), Expr: key}
}

func (w *walker) probed(e *expr.Expr, kind UseKind) {
	subject, operand := e.ProbeSides()
	w.visit(e.Args[subject], &demand{use: Use{Kind: kind, Operand: w.name(e.Args[operand]), Expr: e.Args[operand]}})
	w.visit(e.Args[operand], wholeValue)
}

// record visits the fields that nothing reads too: Cedar evaluates them, and one that fails makes the policy fail.
func (w *walker) record(e *expr.Expr, d *demand) {
	for i, name := range e.Keys {
		if read := d.field(name); read != nil {
			w.visit(e.Args[i], read)
		} else {
			w.visit(e.Args[i], existence)
		}
	}
}

func (w *walker) literal(value types.Value, d *demand) truth {
	switch value := value.(type) {
	case types.Boolean:
		if value {
			return always
		}
		return never
	case types.EntityUID:
		if d.entersEntity() {
			w.paths = append(w.paths, d.behind(entityStep(value)))
		}
	case types.Record:
		if d.rest != nil && d.step.Kind == Attribute {
			field, _ := value.Get(types.String(d.step.Name))
			w.literal(field, d.rest)
		}
	}
	return unknown
}

// until visits the operands of && or || up to the first that is sure to end the evaluation.
func (w *walker) until(decisive truth, operands []*expr.Expr) truth {
	result := -decisive
	for _, operand := range operands {
		switch w.visit(operand, plainValue) {
		case decisive:
			return decisive
		case unknown:
			result = unknown
		}
	}
	return result
}

func (w *walker) branch(e *expr.Expr, d *demand) truth {
	switch w.visit(e.Args[0], plainValue) {
	case always:
		return w.visit(e.Args[1], d)
	case never:
		return w.visit(e.Args[2], d)
	}
	if then, otherwise := w.visit(e.Args[1], d), w.visit(e.Args[2], d); then == otherwise {
		return then
	}
	return unknown
}

// settle also records the action groups that Cedar must find in the slice to come to the same answer.
func (w *walker) settle(g guard) truth {
	result := never
	for _, q := range g.anyOf {
		if !w.request.answer(q) {
			continue
		}
		if g.open {
			return unknown
		}
		if result = always; q.member {
			w.paths = append(w.paths, membership(expr.ActionVar, q.action))
		}
	}
	return result
}
