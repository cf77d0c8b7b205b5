package manifest

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// requestType is all that request validation guarantees, and so all that the analysis may prune by.
type requestType struct {
	principal, resource types.EntityType
	action              *schema.Action
}

// question is something that a request's type answers with yes or no.
type question struct {
	variable expr.Op
	hasType  types.EntityType // has the variable this type? If empty, the question is about the action's uid.
	action   types.EntityUID  // is it this action?
	member   bool             // or rather, is it a member of this group?
}

func (r requestType) answer(q question) bool {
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

// affirmed lists the questions that it answers with yes.
func (r requestType) affirmed() []question {
	return append(r.actionAffirmed(),
		question{variable: expr.Principal, hasType: r.principal},
		question{variable: expr.Resource, hasType: r.resource},
		question{variable: expr.Action, hasType: r.action.UID.Type})
}

// actionAffirmed lists those about the action's uid.
func (r requestType) actionAffirmed() []question {
	questions := []question{{variable: expr.Action, action: r.action.UID}}
	for _, group := range r.action.Ancestors {
		questions = append(questions, question{variable: expr.Action, action: group, member: true})
	}
	return questions
}

// answers returns a key that two request types share if the questions cannot tell them apart.
func (r requestType) answers(questions []question) string {
	key := make([]byte, (len(questions)+7)/8)
	for i, q := range questions {
		if r.answer(q) {
			key[i/8] |= 1 << (i % 8)
		}
	}
	return string(key)
}

// guard is an expression that is false unless the answer to one of its questions is yes.
type guard struct {
	anyOf []question
	// open says that a yes settles nothing, because the expression also compares an id.
	open bool
}

// asGuard reads NotEqual as Equal, and leaves the negation to its caller.
func asGuard(e *expr.Expr) (guard, bool) {
	switch e.Op {
	case expr.Is:
		if variable := e.Args[0].Op; isEntityVariable(variable) {
			return guard{anyOf: []question{{variable: variable, hasType: types.EntityType(e.Name)}}}, true
		}
	case expr.Equal, expr.NotEqual:
		if e.Args[0].Op == expr.Literal {
			return equalityGuard(e.Args[1].Op, e.Args[0].Value)
		}
		return equalityGuard(e.Args[0].Op, e.Args[1].Value)
	case expr.In:
		if e.Args[0].Op == expr.Action {
			return actionGuard(e.Args[1].Value, true)
		}
	case expr.Contains:
		if set, isSet := e.Args[0].Value.(types.Set); isSet && e.Args[1].Op == expr.Action {
			return actionGuard(set, false)
		}
	}
	return guard{}, false
}

func isEntityVariable(op expr.Op) bool {
	return op == expr.Principal || op == expr.Action || op == expr.Resource
}

func equalityGuard(variable expr.Op, literal types.Value) (guard, bool) {
	uid, isEntity := literal.(types.EntityUID)
	switch {
	case !isEntity || !isEntityVariable(variable):
		return guard{}, false
	case variable == expr.Action:
		return actionGuard(uid, false)
	}
	return guard{anyOf: []question{{variable: variable, hasType: uid.Type}}, open: true}, true
}

// actionGuard takes one action or a set of them.
func actionGuard(literal types.Value, orMembers bool) (guard, bool) {
	values := []types.Value{literal}
	if set, isSet := literal.(types.Set); isSet {
		values = set.Slice()
	}
	actions := make([]types.EntityUID, len(values))
	for i, value := range values {
		var isEntity bool
		if actions[i], isEntity = value.(types.EntityUID); !isEntity {
			return guard{}, false
		}
	}
	return guard{anyOf: actionQuestions(actions, orMembers)}, true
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

// questionsIn lists what the guards in an expression ask.
func questionsIn(e *expr.Expr) []question {
	var questions []question
	e.Any(func(node *expr.Expr) bool {
		g, _ := asGuard(node)
		questions = append(questions, g.anyOf...)
		return false
	})
	return questions
}
