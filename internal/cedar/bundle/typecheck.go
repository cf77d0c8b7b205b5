package bundle

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/ast"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// mostFaults bounds what is reported, and so placed and worded, for one policy.
const mostFaults = 20

// typeErrors has cedar-go's strict validator check the conditions for each request type in scope.
// Request types that the conditions cannot tell apart are checked once.
func typeErrors(conditions []ast.ConditionType, target scopes, declared *schema.Schema) []string {
	if len(conditions) == 0 {
		return nil
	}
	// cedar-go checks each clause alone, but a `has` in one clause guards the clauses after it.
	condition := conjunction(conditions)
	used := usesOf(condition)
	checked := map[requestClass]bool{}
	var causes []string
	for _, action := range target.action.candidates(declared, used.actions) {
		class, resources := used.classOf(action), target.resource.among(action.Resources, declared)
		for _, class.principal = range target.principal.among(action.Principals, declared) {
			for _, class.resource = range resources {
				key := used.blur(class)
				if checked[key] {
					continue
				}
				checked[key] = true
				body := (&adapter{schema: declared, principal: class.principal, action: action, resource: class.resource}).adapt(condition)
				policy := ast.Permit().PrincipalIs(class.principal).ActionEq(action.UID).ResourceIs(class.resource).When(ast.NewNode(body))
				causes = appendCauses(causes, action.Validator().Policy("", policy), action, declared)
			}
		}
	}
	return causes
}

func appendCauses(causes []string, err error, action *schema.Action, declared *schema.Schema) []string {
	if joined, isList := err.(interface{ Unwrap() []error }); isList {
		for _, inner := range joined.Unwrap() {
			causes = appendCauses(causes, inner, action, declared)
		}
		return causes
	}
	// checkNames reports the unrecognized.
	if err == nil || len(causes) >= mostFaults || strings.HasPrefix(err.Error(), "unrecognized ") {
		return causes
	}
	if cause := reword(err.Error(), action, declared); !slices.Contains(causes, cause) {
		return append(causes, cause)
	}
	return causes
}

// requestClass is all that a condition's types can depend on.
type requestClass struct {
	principal, resource, action types.EntityType
	context                     digest
	relations                   string // of the action to each that the condition names
}

// uses is the variables and the actions that a condition mentions.
type uses struct {
	variables map[types.String]bool
	actions   []types.EntityUID
}

func usesOf(condition ast.IsNode) uses {
	u := uses{variables: map[types.String]bool{}}
	ast.Inspect(ast.NewNode(condition), func(node ast.IsNode) bool {
		if variable, is := node.(ast.NodeTypeVariable); is {
			u.variables[variable.Name] = true
		} else if uid, is := literalUID(node); is && schema.IsActionType(uid.Type) {
			u.actions = append(u.actions, uid)
		}
		return true
	})
	return u
}

func (u uses) classOf(action *schema.Action) requestClass {
	var class requestClass
	if u.variables["context"] {
		class.context = action.ContextDigest
	}
	if u.variables["action"] {
		var relations []byte
		for i, named := range u.actions {
			if action.In(named) {
				relations = fmt.Append(relations, i, action.UID == named)
			}
		}
		class.action, class.relations = action.UID.Type, string(relations)
	}
	return class
}

func (u uses) blur(class requestClass) requestClass {
	if !u.variables["principal"] {
		class.principal = ""
	}
	if !u.variables["resource"] {
		class.resource = ""
	}
	return class
}
