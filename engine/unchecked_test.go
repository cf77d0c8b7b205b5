package engine_test

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go"
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/manifest"
	"github.com/shingle-authz/shingle/policy"
)

var denying = engine.Options{DenyForbidErrors: true}

func TestEveryAnswerDeniesOnForbidErrors(t *testing.T) {
	var partials, refused int
	// With many policies the index is used, and with few the decision more often hangs on one forbid.
	for _, policies := range []int{3, 40} {
		gen.Agree(t, 30, gen.Options{Cycles: true, DenyForbidErrors: true, Policies: policies, Requests: 8}, func(t *testing.T, c *gen.Case) gen.Decider {
			e := must(engine.New(c.Bundle, loader.Memory(c.Entities), denying))
			random, store := rand.New(rand.NewPCG(c.Seed, 0)), maps.Clone(c.Entities)
			for _, action := range gen.Actions() {
				store[action.UID] = action
			}
			return func(r types.Request) (gen.Answer, error) {
				want := c.Oracle(r)
				unchecked := slices.ContainsFunc(want.Errors, func(id string) bool { return slices.Contains(want.Reasons, id) })
				if slice, err := e.Slice(t.Context(), requestOf(r), engine.Minimal); unchecked {
					wantError(t, err, engine.Unanswerable, "cannot be checked")
				} else if got := c.Decide(slice.Entities, r); err != nil || !got.Equal(want) {
					return got, fmt.Errorf("the slice decides otherwise: %w", err)
				}
				query := hide(random, r)
				partials++
				if partial, err := e.Partial(t.Context(), query); err != nil {
					refused++
					wantError(t, err, engine.Unanswerable, "no required attribute")
				} else if err := checkDecisions(c, partial, store, completions(c, query, r)); err != nil {
					return gen.Answer{}, fmt.Errorf("query %+v: %w", query, err)
				}
				result, err := e.Authorize(t.Context(), requestOf(r))
				return answerOfResult(result), err
			}
		})
	}
	if refused > partials/4 {
		t.Errorf("%d of %d partial queries were refused", refused, partials)
	}
}

func checkDecisions(c *gen.Case, partial engine.Partial, store types.EntityMap, requests []types.Request) error {
	residuals, err := reread(partial)
	if err != nil {
		return err
	}
	for _, request := range requests[:min(len(requests), 12)] {
		decision, _ := cedar.Authorize(residuals, store, request)
		if want := c.Oracle(request); bool(decision) != want.Allow || partial.Decided && partial.Allow != want.Allow {
			return fmt.Errorf("completed as %+v\nwants %+v, but gives %v\n%s", request, want, decision, residualText(partial))
		}
	}
	return nil
}

func TestAForbidOnAnAbsentPrincipal(t *testing.T) {
	const all = `@id("all") permit (principal, action, resource);`
	var manyScopes strings.Builder
	for i := range 20 {
		fmt.Fprintf(&manyScopes, `@id("p%d") permit (principal in Group::"g%d", action, resource);`, i, i)
	}
	request := annViewsDoc()
	request.Principal = uid("User:gone")
	for forbid, want := range map[string]string{
		`(principal, action, resource) when { principal.level < 0 };`:                   "does not exist",
		`(principal, action, resource) when { principal has nick };`:                    "the principal does not exist",
		`(principal, action, resource) when { principal.hasTag("banned") };`:            "the principal does not exist",
		`(principal, action, resource) when { {who: principal}.who in Group::"club" };`: "the principal does not exist",
		`(principal in Group::"club", action, resource);`:                               "the principal does not exist",
		`(principal in Group::"club", action, resource);` + manyScopes.String():         "the principal does not exist",
		`(principal, action, resource) when { 9223372036854775807 + 1 > 0 };`:           "overflow",
		`(principal in Group::"club", action, resource in Doc::"other");`:               "",
		`(principal, action, resource) when { context has mfa && principal has nick };`: "",
		`(principal, action, resource) when { User::"nobody" has nick };`:               "",
		`(principal, action, resource) when { principal == User::"bo" };`:               "",
	} {
		policies := all + `@id("ban") forbid ` + forbid
		usual, _ := newOffice(policies, engine.Options{})
		if got := must(usual.Authorize(t.Context(), request)); !got.Allow {
			t.Errorf("by default, %.80s gives %+v", forbid, got)
		}
		e, _ := newOffice(policies, denying)
		got := must(e.Authorize(t.Context(), request))
		denied := !got.Allow && slices.Equal(got.Reasons, []string{"ban"}) && len(got.Errors) == 1 && strings.Contains(got.Errors[0].Message, want)
		if want == "" && !got.Allow || want != "" && !denied {
			t.Errorf("%.80s gives %+v, want the cause %q", forbid, got, want)
		}
	}
}

func TestATypeWithNoDataNeedsNoRow(t *testing.T) {
	b := must(policy.Parse([]byte(`entity User; entity Doc; action view appliesTo { principal: User, resource: Doc };`),
		[]byte(`permit (principal, action, resource); forbid (principal in User::"eve", action, resource);`), nil))
	if got := must(must(engine.New(b, loader.Memory{}, denying)).Authorize(t.Context(), annViewsDoc())); !got.Allow {
		t.Errorf("got %+v", got)
	}
	if _, err := engine.NewSlicer(manifest.Compute(b), loader.Memory{}, denying); err == nil {
		t.Error("a slicer took an option that it cannot follow")
	}
}

// allowingAuthorizer answers as Cedar does when it skips a forbid.
type allowingAuthorizer struct{ asked int }

func (*allowingAuthorizer) Shape() engine.Shape { return engine.Minimal }

func (a *allowingAuthorizer) Authorize(_ context.Context, _ *policy.Bundle, questions []engine.Question) ([]engine.Answer, error) {
	a.asked += len(questions)
	return slices.Repeat([]engine.Answer{{Allow: true}}, len(questions)), nil
}

func TestAnAuthorizerIsNotAskedToSkipAForbid(t *testing.T) {
	upstream := &allowingAuthorizer{}
	e, _ := newOffice(`permit (principal, action, resource); forbid (principal, action, resource) when { principal has nick };`,
		engine.Options{DenyForbidErrors: true, Authorizer: upstream})
	gone := annViewsDoc()
	gone.Principal = uid("User:gone")
	got := must(e.AuthorizeBatch(t.Context(), []engine.Request{gone, annViewsDoc()}))
	if got[0].Err != nil || got[0].Allow || !got[1].Allow || upstream.asked != 1 {
		t.Errorf("got %+v after %d questions", got, upstream.asked)
	}
}

func TestAListAsksAnAuthorizerOnlyAboutItsPage(t *testing.T) {
	upstream := &allowingAuthorizer{}
	e, o := newOffice(permitWhen("resource.public"), engine.Options{Authorizer: upstream})
	for i := range 300 {
		doc := o.store[uid("Doc:d")]
		doc.UID = uid(fmt.Sprintf("Doc:%03d", i))
		o.store[doc.UID] = doc
		o.set(doc.UID, "public", types.Boolean(i%50 == 0))
	}
	e = must(engine.New(e.Bundle(), o.store, engine.Options{Authorizer: upstream}))
	list := must(e.List(t.Context(), engine.Query{Request: annViewsDoc(), UnknownResource: true}, engine.Page{Limit: 2}))
	if !slices.Equal(list.UIDs, []types.EntityUID{uid("Doc:000"), uid("Doc:050")}) || upstream.asked != 2 {
		t.Errorf("got %v after %d questions", list.UIDs, upstream.asked)
	}
}
