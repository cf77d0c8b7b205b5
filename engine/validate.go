package engine

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine/internal/eval"
	"github.com/shingle-authz/shingle/engine/internal/rounds"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/text/suggest"
)

// validRequest is a request that fits the schema.
type validRequest struct {
	eval.Request
	action      *schema.Action
	supplied    rounds.Supplied
	readOptions rounds.ReadOptions
}

// validate checks a query against the schema and the version that will answer it.
func validate(reader *rounds.Reader, version string, q *Query) (validRequest, error) {
	if err := checkVersion(q.Version, version); err != nil {
		return validRequest{}, err
	}
	a := validRequest{
		Request: eval.Request{
			Request:          types.Request{Principal: q.Principal, Action: q.Action, Resource: q.Resource, Context: q.Context},
			UnknownPrincipal: q.UnknownPrincipal, UnknownResource: q.UnknownResource, DenyForbidErrors: reader.DenyForbidErrors,
		},
		readOptions: rounds.ReadOptions{Fresh: q.Consistency.Fresh, AtLeast: q.Consistency.AtLeast, Explain: q.Explain},
	}
	if err := a.check(reader.Schema, q.UnknownContext); err != nil {
		return validRequest{}, &Error{Code: BadRequest, Err: err}
	}
	if len(q.UnknownContext) > 0 {
		a.OpenContext = eval.PartlyKnown(q.Context, q.UnknownContext)
	}
	var err error
	if a.supplied, err = reader.Supply(q.Entities, q.Attributes); err == nil {
		a.supplied, err = reader.WithClaims(a.supplied, a.Principal, (*rounds.Claims)(q.Claims))
	}
	if err != nil {
		return validRequest{}, classify(err, BadRequest)
	}
	return a, nil
}

func checkVersion(asked, inForce string) error {
	if asked != "" && asked != inForce {
		return refuse(VersionMismatch, "the request is for policy version %.80q, and the one in force is %q", asked, inForce)
	}
	return nil
}

func (a *validRequest) check(s *schema.Schema, unknownContext [][]types.String) (err error) {
	if a.Action.IsZero() {
		return errors.New("the request has no action: Cedar has no unspecified entities, so declare a placeholder action in the schema and name it")
	}
	if a.action, err = s.FindAction(a.Action); err != nil {
		return err
	}
	if len(a.action.Principals) == 0 {
		return fmt.Errorf("`%s` applies to nothing, so it can only be a group: name one of its members", a.Action)
	}
	if err := a.checkEntity(s, "principal", &a.Principal, a.UnknownPrincipal, a.action.Principals); err != nil {
		return err
	}
	if err := a.checkEntity(s, "resource", &a.Resource, a.UnknownResource, a.action.Resources); err != nil {
		return err
	}
	return checkContext(a.action.Context, a.Context, unknownContext)
}

// checkEntity checks the principal or the resource, and gives an unknown one its type.
func (a *validRequest) checkEntity(s *schema.Schema, role string, uid *types.EntityUID, unknown bool, allowed []types.EntityType) error {
	switch {
	case unknown && uid.Type == "" && len(allowed) == 1:
		uid.Type = allowed[0]
	case unknown && uid.Type == "":
		return fmt.Errorf("`%s` takes a %s of type %s: say which type the unknown one has", a.Action, role, listTypes(allowed))
	case uid.Type == "":
		return fmt.Errorf("the request has no %s: Cedar has no unspecified entities, so declare a placeholder entity type, "+
			`such as "entity Anonymous;", add it to the action's appliesTo, and name one, such as Anonymous::"anyone"`, role)
	case !slices.Contains(allowed, uid.Type):
		return fmt.Errorf("%s: `%s` takes type %s, not `%.100s`%s", role, a.Action, listTypes(allowed), uid.Type, suggest.Hint(uid.Type, slices.Values(allowed)))
	}
	if unknown {
		uid.ID = ""
		return nil
	}
	if !utf8.ValidString(string(uid.ID)) {
		return fmt.Errorf("%s: the id is not UTF-8", role)
	}
	if err := s.CheckUID(*uid); err != nil {
		return fmt.Errorf("%s: %w", role, err)
	}
	return nil
}

func listTypes(names []types.EntityType) string {
	quoted := make([]string, len(names))
	for i, name := range names {
		quoted[i] = "`" + string(name) + "`"
	}
	return strings.Join(quoted, " or ")
}

func checkContext(declared *schema.Type, context types.Record, unknown [][]types.String) error {
	if len(declared.Names) == 0 && context.Len() == 0 && len(unknown) == 0 {
		return nil
	}
	for _, path := range unknown {
		if err := checkUnknown(declared, context, path); err != nil {
			return err
		}
	}
	for _, mismatch := range declared.CheckRecord(context) {
		covers := func(path []types.String) bool {
			shared := min(len(path), len(mismatch.Path))
			return slices.Equal(path[:shared], mismatch.Path[:shared]) && (mismatch.Missing || shared == len(path))
		}
		if !slices.ContainsFunc(unknown, covers) {
			return fmt.Errorf("context: %w%s", mismatch, hintAt(declared, mismatch.Path))
		}
	}
	if cause := facts.Unwritable(context); cause != "" {
		return errors.New("context: " + cause)
	}
	return nil
}

// checkUnknown sees that the schema declares the path, and that the records on the way to it are given.
func checkUnknown(declared *schema.Type, context types.Record, path []types.String) error {
	at := declared
	for i, name := range path {
		if at = at.Field(name); at == nil {
			return fmt.Errorf("context: attribute `%s`: the schema does not declare it%s", schema.JoinPath(path[:i+1]), hintAt(declared, path[:i+1]))
		}
		value, _ := context.Get(name)
		var isRecord bool
		if context, isRecord = value.(types.Record); !isRecord && i < len(path)-1 {
			return fmt.Errorf("context: attribute `%s`: it holds an unknown, so it must be given as a record", schema.JoinPath(path[:i+1]))
		}
	}
	return nil
}

// hintAt suggests a name for the end of a path, if that is not declared.
func hintAt(declared *schema.Type, path []types.String) string {
	for _, name := range path {
		if declared.Field(name) == nil {
			return declared.Hint(name)
		}
		declared = declared.Field(name)
	}
	return ""
}
