package engine_test

import (
	"context"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/policy"
)

// unlisting cannot list a user's parents. It says that each user is in the group "stored" alone.
type unlisting struct{ loader.Memory }

func (unlisting) OnDemand() {}

func (unlisting) Fetch(_ context.Context, query *facts.Query) (found []*facts.Entity, _ error) {
	for _, need := range query.Needs {
		in := map[types.EntityUID]bool{}
		for _, ancestor := range need.Parts.Ancestors {
			in[ancestor] = need.UID.Type == "User" && ancestor.ID == "stored"
		}
		found = append(found, facts.Found(query.Schema, facts.Entity{UID: need.UID, Known: need.Parts, In: in}))
	}
	return found, nil
}

// viewRecorder notes the view of each question, and allows those whose principal has parents in the slice.
type viewRecorder struct{ views []int }

func (*viewRecorder) Shape() engine.Shape { return engine.Minimal }

func (v *viewRecorder) Authorize(_ context.Context, _ *policy.Bundle, questions []engine.Question) (answers []engine.Answer, _ error) {
	for _, question := range questions {
		v.views = append(v.views, question.View)
		answers = append(answers, engine.Answer{Allow: len(question.Entities) == 1 && question.Entities[0].Parents.Len() == 2})
	}
	return answers, nil
}

func TestEachRequestOfABatchHasOnlyItsOwnClaims(t *testing.T) {
	b := must(policy.Parse([]byte(`entity Group; entity User in [Group]; action view appliesTo { principal: User, resource: Group };`),
		[]byte(`permit (principal, action, resource) when { principal in Group::"stored" && principal in resource };`), nil))
	ann, claimed, upstream := types.NewEntityUID("User", "ann"), types.NewEntityUID("Group", "claimed"), new(viewRecorder)
	plain := engine.Request{Principal: ann, Action: types.NewEntityUID("Action", "view"), Resource: claimed}
	member := plain
	member.Claims = must(engine.NewClaims(b, ann, nil, []types.EntityUID{claimed}))
	impostor := member
	impostor.Principal.ID = "ben"

	outcomes := must(must(engine.New(b, unlisting{}, engine.Options{Authorizer: upstream})).AuthorizeBatch(t.Context(), []engine.Request{member, plain, impostor}))
	if !outcomes[0].Allow || outcomes[1].Allow || outcomes[1].Err != nil {
		t.Errorf("got %+v", outcomes)
	}
	wantError(t, outcomes[2].Err, engine.BadRequest, "not those of the request's principal")
	if len(upstream.views) != 2 || upstream.views[0] == upstream.views[1] {
		t.Errorf("an authorizer may merge the slices of the views %v", upstream.views)
	}
}
