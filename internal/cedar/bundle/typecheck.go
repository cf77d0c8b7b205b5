package bundle

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/cedar-policy/cedar-go/x/exp/ast"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// maxErrors is the most errors that are reported for one policy. Finding the line of each is costly.
const maxErrors = 20

// typeErrors has cedar-go's strict validator check the conditions for each request type in scope.
// Request types that the conditions cannot tell apart are checked once.
func typeErrors(conditions []ast.ConditionType, target scopes, declared *schema.Schema) []string {
	if len(conditions) == 0 {
		return nil
	}
	// cedar-go checks each clause alone, but a `has` in one clause guards the clauses after it.
	condition := conjunction(conditions)
	used := mentionsOf(condition)
	checked := map[requestClass]bool{}
	var causes []string
	for _, action := range target.action.candidates(declared, used.actions) {
		class, resources := used.classOf(action), target.resource.among(action.Resources, declared)
		for _, class.principal = range target.principal.among(action.Principals, declared) {
			for _, class.resource = range resources {
				key := used.dropUnusedVariables(class)
				if checked[key] {
					continue
				}
				checked[key] = true
				body := (&rewriter{schema: declared, principal: class.principal, action: action, resource: class.resource}).rewrite(condition)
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
	// Errors about unrecognized names are skipped, because checkNames reports those with their lines.
	if err == nil || len(causes) >= maxErrors || strings.HasPrefix(err.Error(), "unrecognized ") {
		return causes
	}
	if cause := reword(err.Error(), action, declared); !slices.Contains(causes, cause) {
		return append(causes, cause)
	}
	return causes
}

// requestClass is everything about a request type that can affect the types in a condition.
type requestClass struct {
	principal, resource, action types.EntityType
	context                     digest
	relations                   string // for each action that the condition names, whether the request's action is that one or a member of it
}

// mentions holds the variables and the actions that a condition names.
type mentions struct {
	variables map[types.String]bool
	actions   []types.EntityUID
}

func mentionsOf(condition ast.IsNode) mentions {
	m := mentions{variables: map[types.String]bool{}}
	ast.Inspect(ast.NewNode(condition), func(node ast.IsNode) bool {
		if variable, is := node.(ast.NodeTypeVariable); is {
			m.variables[variable.Name] = true
		} else if uid, is := literalUID(node); is && schema.IsActionType(uid.Type) {
			m.actions = append(m.actions, uid)
		}
		return true
	})
	return m
}

func (m mentions) classOf(action *schema.Action) requestClass {
	var class requestClass
	if m.variables["context"] {
		class.context = action.ContextDigest
	}
	if m.variables["action"] {
		var relations []byte
		for i, named := range m.actions {
			if action.In(named) {
				relations = fmt.Append(relations, i, action.UID == named)
			}
		}
		class.action, class.relations = action.UID.Type, string(relations)
	}
	return class
}

// dropUnusedVariables clears the types that the condition cannot see, so that more request types fall into one class.
func (m mentions) dropUnusedVariables(class requestClass) requestClass {
	if !m.variables["principal"] {
		class.principal = ""
	}
	if !m.variables["resource"] {
		class.resource = ""
	}
	return class
}
