package manifest

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// declaredRequest is a request type with its action's declaration. Validating a request guarantees this much and no more,
// so the analysis may leave a path out only because of what is here.
type declaredRequest struct {
	principal, resource types.EntityType
	action              *schema.Action
}

// question is something that a request type answers with yes or no, such as "is the principal a User?".
type question struct {
	variable expr.Op
	hasType  types.EntityType // If set, it asks whether the variable has this type.
	action   types.EntityUID  // Otherwise it asks whether the action is this one,
	member   bool             // or, if this is set, a member of this group.
}

func (r declaredRequest) answer(q question) bool {
	switch {
	case q.variable == expr.Principal:
		return r.principal == q.hasType
	case q.variable == expr.Resource:
		return r.resource == q.hasType
	case q.hasType != "":
		return r.action.UID.Type == q.hasType
	case q.member:
		return slices.Contains(r.action.Ancestors, q.action)
	}
	return r.action.UID == q.action
}

// answeredYes lists every question that the request type answers with yes.
func (r declaredRequest) answeredYes() []question {
	return append(r.actionAnsweredYes(),
		question{variable: expr.Principal, hasType: r.principal},
		question{variable: expr.Resource, hasType: r.resource},
		question{variable: expr.Action, hasType: r.action.UID.Type})
}

// actionAnsweredYes lists the questions about the action's uid and groups that the request type answers with yes.
func (r declaredRequest) actionAnsweredYes() []question {
	questions := []question{{variable: expr.Action, action: r.action.UID}}
	for _, group := range r.action.Ancestors {
		questions = append(questions, question{variable: expr.Action, action: group, member: true})
	}
	return questions
}

// answers packs the answers to the questions into a map key.
func (r declaredRequest) answers(questions []question) string {
	key := make([]byte, (len(questions)+7)/8)
	for i, q := range questions {
		if r.answer(q) {
			key[i/8] |= 1 << (i % 8)
		}
	}
	return string(key)
}

// typeTest is an expression that is false unless one of its questions is answered with yes, such as `resource is Doc`.
type typeTest struct {
	anyOf []question
	// comparesID is set for a test such as `principal == User::"a"`, which can still be false after a yes.
	comparesID bool
}

// asTypeTest recognises a typeTest. It treats `!=` as `==`, and leaves the negation to its caller.
func asTypeTest(e *expr.Expr) (typeTest, bool) {
	switch e.Op {
	case expr.Is:
		if variable := e.Args[0].Op; isEntityVariable(variable) {
			return typeTest{anyOf: []question{{variable: variable, hasType: types.EntityType(e.Name)}}}, true
		}
	case expr.Equal, expr.NotEqual:
		if e.Args[0].Op == expr.Literal {
			return equalityTest(e.Args[1].Op, e.Args[0].Value)
		}
		return equalityTest(e.Args[0].Op, e.Args[1].Value)
	case expr.In:
		if e.Args[0].Op == expr.Action {
			return actionTest(e.Args[1].Value, true)
		}
	case expr.Contains:
		if set, isSet := e.Args[0].Value.(types.Set); isSet && e.Args[1].Op == expr.Action {
			return actionTest(set, false)
		}
	}
	return typeTest{}, false
}

func isEntityVariable(op expr.Op) bool {
	return op == expr.Principal || op == expr.Action || op == expr.Resource
}

func equalityTest(variable expr.Op, literal types.Value) (typeTest, bool) {
	uid, isEntity := literal.(types.EntityUID)
	switch {
	case !isEntity || !isEntityVariable(variable):
		return typeTest{}, false
	case variable == expr.Action:
		return actionTest(uid, false)
	}
	return typeTest{anyOf: []question{{variable: variable, hasType: uid.Type}}, comparesID: true}, true
}

// actionTest compares the action with a literal, which is one action or a set of them.
func actionTest(literal types.Value, orMembers bool) (typeTest, bool) {
	values := []types.Value{literal}
	if set, isSet := literal.(types.Set); isSet {
		values = set.Slice()
	}
	actions := make([]types.EntityUID, len(values))
	for i, value := range values {
		var isEntity bool
		if actions[i], isEntity = value.(types.EntityUID); !isEntity {
			return typeTest{}, false
		}
	}
	return typeTest{anyOf: actionQuestions(actions, orMembers)}, true
}

func actionQuestions(actions []types.EntityUID, orMembers bool) []question {
	var questions []question
	for _, action := range actions {
		questions = append(questions, question{variable: expr.Action, action: action})
		if orMembers {
			questions = append(questions, question{variable: expr.Action, action: action, member: true})
		}
	}
	return questions
}

// questionsIn lists the questions of all the type tests in an expression.
func questionsIn(e *expr.Expr) []question {
	var questions []question
	e.Any(func(node *expr.Expr) bool {
		test, _ := asTypeTest(node)
		questions = append(questions, test.anyOf...)
		return false
	})
	return questions
}
