package manifest

import (
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
)

// accessPath is what is read of a value: some steps from it, and then a use. It is a linked list, so that
// both branches of an `if` can share one. It is complete once its first step is a root.
type accessPath struct {
	step pathStep
	rest *accessPath // nil at the end
	use  Use         // set only at the end
}

// The paths that have no steps. They are shared, so nothing may change them.
var (
	readExistence = &accessPath{use: Use{kind: UseExists}}
	readValue     = &accessPath{use: Use{kind: UseValue}}
	readWhole     = &accessPath{use: Use{kind: UseWhole}}
	readEmptiness = &accessPath{use: Use{kind: UseIsEmpty}}
)

func (p *accessPath) prepend(step pathStep) *accessPath { return &accessPath{step: step, rest: p} }

// followsReference reports whether the path, applied to a uid, needs the entity that the uid refers to.
func (p *accessPath) followsReference() bool { return p.rest != nil || p.use.kind.probesAncestors() }

// field returns what the path, applied to a record, reads of one field. It returns nil if the field is not read.
func (p *accessPath) field(name types.String) *accessPath {
	switch {
	case p.rest == nil && p.use.kind == UseWhole:
		return p
	case p.rest != nil && p.step.kind == StepAttribute && p.step.name == string(name):
		return p.rest
	}
	return nil
}

// membership is the path that `variable in group` reads.
func membership(variable *expr.Expr, group types.EntityUID) *accessPath {
	end := &accessPath{use: Use{kind: UseIn, operand: group.String(), expr: expr.Lit(group)}}
	return end.prepend(variableStep(variable))
}

// staticResult is what the request type alone tells about a boolean expression, provided that it does not fail.
// A failure can be ignored here, because nothing is evaluated after one.
type staticResult int8

const (
	never   staticResult = -1
	unknown staticResult = 0
	always  staticResult = 1
)

func resultOf(value bool) staticResult {
	if value {
		return always
	}
	return never
}

// walker finds the paths that an expression reads for one request type. It works from the outside in, and visits each
// node once. For `resource.owner.level > 3` it passes "value" to the left operand, ".level, value" to `resource.owner`,
// and ".owner.level, value" to `resource`, where the path is complete.
type walker struct {
	request declaredRequest
	// name gives the text of an operand or of a computed key. A trie tells them apart by that text.
	name  func(*expr.Expr) string
	paths []*accessPath
}

// pathsOf lists the complete paths that are read to evaluate the expression, and then to follow a path from its value.
func pathsOf(e *expr.Expr, request declaredRequest, read *accessPath, name func(*expr.Expr) string) []*accessPath {
	w := walker{request: request, name: name}
	w.visit(e, read)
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

// bodyPaths analyses a body once for all the request types that answer its questions alike.
func bodyPaths(body *bundle.Body, request declaredRequest) []*accessPath {
	key := answersKey(request.answers(bodyQuestions(body)))
	return memoised(body, key, func() []*accessPath { return pathsOf(body.Condition, request, readValue, (*expr.Expr).String) })
}

// visit collects the paths of an expression, given what is read of its value.
func (w *walker) visit(e *expr.Expr, read *accessPath) staticResult {
	if test, isTest := asTypeTest(e); isTest {
		if e.Op == expr.NotEqual {
			return -w.answerTest(test)
		}
		return w.answerTest(test)
	}
	switch e.Op {
	case expr.Literal:
		return w.literal(e.Value, read)
	case expr.And, expr.Or:
		return w.chain(resultOf(e.Op.Decisive()), e.Args)
	case expr.Not:
		return -w.visit(e.Args[0], readValue)
	case expr.If:
		return w.branch(e, read)
	}
	w.operation(e, read)
	return unknown
}

// operation visits a node that evaluates all of its arguments.
func (w *walker) operation(e *expr.Expr, read *accessPath) {
	if e.Op.TestsPresence() {
		read = readExistence
	}
	switch op := e.Op; {
	case isEntityVariable(op) || op == expr.Context:
		if read.followsReference() || op == expr.Context && read.use.kind == UseWhole {
			w.paths = append(w.paths, read.prepend(variableStep(e)))
		}
	case op == expr.Attr || op == expr.Has:
		w.visit(e.Args[0], read.prepend(pathStep{kind: StepAttribute, name: string(e.Name)}))
	case op == expr.GetTag || op == expr.HasTag:
		w.visit(e.Args[0], read.prepend(w.keyStep(e.Args[1])))
		w.visit(e.Args[1], readValue)
	case op == expr.In:
		w.probe(e, UseIn)
	case op == expr.Contains:
		w.probe(e, UseContains)
	case op.IsProbe():
		w.probe(e, UseContainsMembers)
	case op == expr.IsEmpty:
		w.visit(e.Args[0], readEmptiness)
	case op == expr.Record:
		w.record(e, read)
	case op.IsEquality() || op == expr.Set:
		w.each(e.Args, readWhole)
	default:
		w.each(e.Args, readValue)
	}
}

func (w *walker) each(args []*expr.Expr, read *accessPath) {
	for _, arg := range args {
		w.visit(arg, read)
	}
}

func (w *walker) keyStep(key *expr.Expr) pathStep {
	if text, literal := key.Value.(types.String); literal {
		return tagStep(text)
	}
	return pathStep{kind: StepComputedTag, name: w.name(key), expr: key}
}

func (w *walker) probe(e *expr.Expr, kind UseKind) {
	subject, operand := e.ProbeSides()
	w.visit(e.Args[subject], &accessPath{use: Use{kind: kind, operand: w.name(e.Args[operand]), expr: e.Args[operand]}})
	w.visit(e.Args[operand], readWhole)
}

// record also visits the fields that nothing reads. Cedar evaluates them, and one that fails makes the policy fail.
func (w *walker) record(e *expr.Expr, read *accessPath) {
	for i, name := range e.Keys {
		if ofField := read.field(name); ofField != nil {
			w.visit(e.Args[i], ofField)
		} else {
			w.visit(e.Args[i], readExistence)
		}
	}
}

func (w *walker) literal(value types.Value, read *accessPath) staticResult {
	switch value := value.(type) {
	case types.Boolean:
		return resultOf(bool(value))
	case types.EntityUID:
		if read.followsReference() {
			w.paths = append(w.paths, read.prepend(entityStep(value)))
		}
	case types.Record:
		if read.rest != nil && read.step.kind == StepAttribute {
			field, _ := value.Get(types.String(read.step.name))
			w.literal(field, read.rest)
		}
	}
	return unknown
}

// chain visits the operands of && or ||, up to the first that is sure to have the decisive value.
func (w *walker) chain(decisive staticResult, operands []*expr.Expr) staticResult {
	result := -decisive
	for _, operand := range operands {
		switch w.visit(operand, readValue) {
		case decisive:
			return decisive
		case unknown:
			result = unknown
		}
	}
	return result
}

func (w *walker) branch(e *expr.Expr, read *accessPath) staticResult {
	switch w.visit(e.Args[0], readValue) {
	case always:
		return w.visit(e.Args[1], read)
	case never:
		return w.visit(e.Args[2], read)
	}
	if then, otherwise := w.visit(e.Args[1], read), w.visit(e.Args[2], read); then == otherwise {
		return then
	}
	return unknown
}

// answerTest decides a test from the request type. If the action passes as a member of a group, it records a path
// to that group, because Cedar must find the group in the slice to give the same answer.
func (w *walker) answerTest(test typeTest) staticResult {
	result := never
	for _, q := range test.anyOf {
		if !w.request.answer(q) {
			continue
		}
		if test.comparesID {
			return unknown
		}
		if result = always; q.member {
			w.paths = append(w.paths, membership(expr.ActionVar, q.action))
		}
	}
	return result
}
