package engine_test

import (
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
)

// hide makes some parts of a request unknown.
func hide(random *rand.Rand, r types.Request) engine.Query {
	query := engine.Query{Request: requestOf(r), UnknownPrincipal: random.IntN(3) == 0, UnknownResource: random.IntN(2) == 0}
	query.Context = hideFields(random, r.Context, nil, &query.UnknownContext)
	return query
}

func hideFields(random *rand.Rand, record types.Record, above []types.String, unknown *[][]types.String) types.Record {
	fields := types.RecordMap{}
	for _, name := range slices.Sorted(record.Keys()) {
		value, _ := record.Get(name)
		path := append(slices.Clone(above), name)
		if random.IntN(4) == 0 {
			*unknown = append(*unknown, path)
		} else if inner, isRecord := value.(types.Record); isRecord {
			fields[name] = hideFields(random, inner, path, unknown)
		} else {
			fields[name] = value
		}
	}
	return types.NewRecord(fields)
}

// withValueFrom returns the record with the value that the donor has at the path, if it has one.
func withValueFrom(record, donor types.Record, path []types.String) types.Record {
	value, has := donor.Get(path[0])
	if !has {
		return record
	}
	fields := record.Map()
	if len(path) > 1 {
		inner, _ := fields[path[0]].(types.Record)
		innerDonor, _ := value.(types.Record)
		value = withValueFrom(inner, innerDonor, path[1:])
	}
	fields[path[0]] = value
	return types.NewRecord(fields)
}

// completions fills the unknowns in with every entity of their type, and with the context values of other requests.
func completions(c *gen.Case, query engine.Query, original types.Request) []types.Request {
	choices := func(uid types.EntityUID, unknown bool) []types.EntityUID {
		return slices.DeleteFunc(gen.UIDs(), func(other types.EntityUID) bool { return other.Type != uid.Type || !unknown && other != uid })
	}
	contexts := []types.Record{original.Context}
	for _, donor := range c.Requests {
		if donor.Action == original.Action && len(query.UnknownContext) > 0 && len(contexts) < 4 {
			context := original.Context
			for _, path := range query.UnknownContext {
				context = withValueFrom(context, donor.Context, path)
			}
			contexts = append(contexts, context)
		}
	}
	requests := []types.Request{original}
	for _, principal := range choices(original.Principal, query.UnknownPrincipal) {
		for _, resource := range choices(original.Resource, query.UnknownResource) {
			for _, context := range contexts {
				requests = append(requests, types.Request{Principal: principal, Action: original.Action, Resource: resource, Context: context})
			}
		}
	}
	return requests
}

// reread takes the residuals through their text and their JSON, as a client would get them.
func reread(partial engine.Partial) (cedar.PolicyMap, error) {
	policies := cedar.PolicyMap{}
	for i, residual := range partial.Residuals {
		var policy cedar.Policy
		err := policy.UnmarshalCedar(residual.Policy.MarshalCedar())
		if i%2 == 1 && err == nil {
			err = policy.UnmarshalJSON(must(residual.Policy.MarshalJSON()))
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", residual.Policy.MarshalCedar(), err)
		}
		policies[cedar.PolicyID(residual.ID)] = &policy
	}
	return policies, nil
}

func TestResidualsDecideAsThePoliciesDo(t *testing.T) {
	inEveryWorld(t, func(c *gen.Case, e *engine.Engine) gen.Decider {
		random, store := rand.New(rand.NewPCG(c.Seed, 0)), maps.Clone(c.Entities)
		for _, action := range gen.Actions() {
			store[action.UID] = action
		}
		return func(r types.Request) (gen.Answer, error) {
			query := hide(random, r)
			partial, err := e.Partial(t.Context(), query)
			if err != nil {
				return gen.Answer{}, err
			}
			residuals, err := reread(partial)
			if text := residualText(partial); err != nil || strings.Contains(text, gen.SecretValue) {
				return gen.Answer{}, fmt.Errorf("bad residuals %s: %w", text, err)
			}
			for _, complete := range completions(c, query, r) {
				decision, diagnostic := cedar.Authorize(residuals, store, complete)
				want := c.Oracle(complete)
				if bool(decision) != want.Allow || len(diagnostic.Reasons) != len(want.Reasons) || partial.Decided && partial.Allow != want.Allow {
					return gen.Answer{}, fmt.Errorf("query %+v\ncompleted as %+v\nwants %+v, but gives %v %+v\n%s", query, complete, want, decision, diagnostic, residualText(partial))
				}
			}
			return c.Oracle(r), nil
		}
	})
}

func residualText(partial engine.Partial) string {
	var conditions []string
	for _, residual := range partial.Residuals {
		_, condition, _ := strings.Cut(string(residual.Policy.MarshalCedar()), "when { ")
		conditions = append(conditions, residual.ID+": "+strings.TrimSuffix(condition, " };"))
	}
	return strings.Join(conditions, "\n")
}

func TestResiduals(t *testing.T) {
	for condition, want := range map[string]string{
		`true && resource.public`:                                             `resource.public`,
		`principal.level > 2 && resource.owner == principal`:                  `resource.owner == User::"ann"`,
		`resource.owner.org == principal.org`:                                 `resource.owner.org == Org::"o"`,
		`resource.public || principal.level > 2`:                              `resource.public || true`,
		`!(resource.public && principal.level > 9)`:                           `!(resource.public && false)`,
		`!(resource == Doc::"x" && principal.level > 9)`:                      ``,
		`(if resource.public then principal else User::"bo").level > 2`:       `(if resource.public then 3 else 1) > 2`,
		`!(resource.public && User::"nobody".level > 1)`:                      `!(resource.public && {}["error: the entity does not exist"])`,
		`context has via && context.via.app == "web" && context.via.hops < 2`: `context.via.hops < 2`,
	} {
		e, _ := newOffice(permitWhen(condition), engine.Options{})
		query := engine.Query{Request: annViewsDoc(), UnknownResource: true, UnknownContext: [][]types.String{{"via", "hops"}}}
		query.Context = types.NewRecord(types.RecordMap{"via": types.NewRecord(types.RecordMap{"app": types.String("web")})})
		if got := residualText(must(e.Partial(t.Context(), query))); got != "policy0: "+want {
			t.Errorf("%s leaves %s, want %s", condition, got, want)
		}
	}
}

func TestPartialLoadsOnlyForTheKnownParts(t *testing.T) {
	e, o := newOffice(permitWhen(`resource.owner.org.open && principal.org.open`), engine.Options{})
	partial := must(e.Partial(t.Context(), engine.Query{Request: annViewsDoc(), UnknownResource: true}))
	if got := o.asked(); got != "ann | o" || partial.Decided {
		t.Errorf("asked for %q, and got %+v", got, partial)
	}
}

func TestBadUnknownsAreRefused(t *testing.T) {
	e, _ := newOffice(permitWhen("true"), engine.Options{})
	query := engine.Query{Request: annViewsDoc(), UnknownPrincipal: true, UnknownResource: true}
	query.Principal, query.Resource = types.EntityUID{}, types.EntityUID{}
	_, err := e.Partial(t.Context(), query)
	wantError(t, err, engine.BadRequest, "takes a resource of type `Doc` or `Mode`")

	_, err = e.Partial(t.Context(), engine.Query{Request: annViewsDoc(), UnknownContext: [][]types.String{{"mfaa"}}})
	wantError(t, err, engine.BadRequest, "did you mean `mfa`")

	query = engine.Query{Request: annViewsDoc(), UnknownContext: [][]types.String{{"via", "hops"}}}
	query.Context = types.NewRecord(types.RecordMap{"via": types.Record{}})
	_, err = e.Partial(t.Context(), query)
	wantError(t, err, engine.BadRequest, "`via.app`: the schema requires it")
}
