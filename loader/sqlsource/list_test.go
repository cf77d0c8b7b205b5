package sqlsource_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/sql/listplan"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/internal/testing/sqltest"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader"
)

const permitAll, permitWhen, forbidWhen = "permit (principal, action, resource);", "permit (principal, action, resource) when ", "forbid (principal, action, resource) when "

// withEachPlan returns what the plans agree on. The first is not forced.
func withEachPlan(t *testing.T, plans []listplan.Plan, ask func(context.Context) ([]types.String, error)) ([]types.String, error) {
	ids, err := ask(t.Context())
	for i := 0; i < len(plans) && err == nil; i++ {
		if forced, err := ask(listplan.Force(t.Context(), plans[i])); err != nil || !slices.Equal(forced, ids) {
			return nil, fmt.Errorf("the plan %q gives %q and the error %v, and the chosen plan %q", plans[i], forced, err, ids) //nolint:errorlint // No caller may take it for a refusal.
		}
	}
	return ids, err
}

func listed(t *testing.T, e *engine.Engine, query engine.Query) ([]types.String, error) {
	return withEachPlan(t, listplan.All, func(ctx context.Context) ([]types.String, error) { return allPages(ctx, e, query) })
}

func allPages(ctx context.Context, e *engine.Engine, query engine.Query) (ids []types.String, err error) {
	for page := (engine.Page{Limit: 2}); ; {
		list, err := e.List(ctx, query, page)
		for _, uid := range list.UIDs {
			ids = append(ids, uid.ID)
		}
		if page.Cursor = list.Cursor; page.Cursor == "" {
			return ids, err
		}
	}
}

func isUnanswerable(err error) bool { return hasCode(err, engine.Unanswerable) }

func TestFilterAndListGiveTheRowsThatAreAllowed(t *testing.T) { checkFiltersAndLists(t, 25, false) }

func TestFilterAndListDenyOnForbidErrors(t *testing.T) { checkFiltersAndLists(t, 10, true) }

func checkFiltersAndLists(t *testing.T, seeds int, denying bool) {
	t.Helper()
	onEachLayout(t, func(t *testing.T, tables *sqltest.Tables, from loader.Store) {
		var asked, translated int
		withoutJIT(t, tables.DB)
		gen.Agree(t, seeds, gen.Options{Cycles: true, DenyForbidErrors: denying, Policies: 4, Requests: 6}, func(t *testing.T, c *gen.Case) gen.Decider {
			tables.Fill(t, c.Entities, gen.NewEntities(^c.Seed, gen.Options{}))
			e := must(engine.New(c.Bundle, from, engine.Options{DenyForbidErrors: denying}))(t)
			return func(r types.Request) (gen.Answer, error) {
				asked++
				query := engine.Query{Request: requestOf(r), UnknownPrincipal: asked%3 == 0, UnknownResource: asked%3 != 0}
				each := r
				open := &each.Resource
				if query.UnknownPrincipal {
					open = &each.Principal
				}
				var want []types.String
				for uid := range c.Entities {
					if open.ID = uid.ID; uid.Type == open.Type && c.Oracle(each).Allow {
						want = append(want, uid.ID)
					}
				}
				slices.Sort(want)
				if got, err := filtered(t, e, tables.DB, query); err == nil && slices.Equal(got, want) {
					translated++
				} else if !isUnanswerable(err) {
					return gen.Answer{}, fmt.Errorf("the filter for %s gives %q, not %q: %w", open.Type, got, want, err)
				}
				if got, err := listed(t, e, query); err != nil || !slices.Equal(got, want) {
					return gen.Answer{}, fmt.Errorf("the list of %s gives %q, not %q: %w", open.Type, got, want, err)
				}
				return c.Oracle(r), nil
			}
		})
		if t.Logf("%d of %d translate", translated, asked); translated < asked/2 {
			t.Error("too few queries translate")
		}
	})
}

func TestFilterTraps(t *testing.T) {
	const declared = `entity User; entity Doc in [Doc] { title: String, size: Long, hidden: Bool, next?: Doc, ip?: ipaddr };
		action view appliesTo { principal: User, resource: Doc };`
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, "CREATE TABLE docs (id bigint PRIMARY KEY, title varchar(50), size bigint, hidden boolean, next_id bigint, ip varchar(50))")
		db.Exec(t, `INSERT INTO docs VALUES (1, 'a_%', 9223372036854775807, false, 2, NULL), (2, 'A_%', 1, true, 99, NULL),
			(3, 'ab[', 2, NULL, NULL, NULL), (10, 'a_% ', 3, false, 1, '127.0.0.1')`)
		mapping := `{Doc: {table: docs, id: id, attrs: {title: title, size: size, hidden: hidden, next: next_id, ip: ip}, parents: [{type: Doc, column: next_id}]}}`
		from := open(t, configOf(t, db, mapping), parse(t, declared, "").Schema())
		query := engine.Query{Request: engine.Request{Principal: uid("User", "u"), Action: uid("Action", "view")}, UnknownResource: true}
		for policies, want := range map[string]string{
			permitWhen + `{ resource.title == "a_%" };`:                                          "[1]",
			permitWhen + `{ resource.title like "a_%*" };`:                                       "[1 10]",
			permitWhen + `{ resource.title like "*[" };`:                                         "[3]",
			permitWhen + `{ !(resource.size + 1 < 0) };`:                                         "[2 3 10]",
			permitWhen + `{ resource in [Doc::"01", Doc::"2", Doc::"x'", Doc::"10"] };`:          "[1 2 10]",
			permitWhen + `{ resource in Doc::"99" };`:                                            "[1 2 10]",
			permitWhen + `{ !(resource in Doc::"1") };`:                                          "[2 3]",
			permitAll + forbidWhen + `{ resource has next && resource.next.size > 0 };`:          "[2 3]",
			permitAll + forbidWhen + `{ resource.size * 2 > 4 };`:                                "[1 2 3]",
			permitAll + forbidWhen + `{ resource.hidden };`:                                      "[1 10]",
			permitWhen + `{ resource.size > 1 && resource has ip && resource.ip.isLoopback() };`: "[10]",
		} {
			e := newEngine(t, parse(t, declared, policies), from)
			list := must(listed(t, e, query))(t)
			if got := strings.ReplaceAll(fmt.Sprint(list), `"`, ""); got != want {
				t.Errorf("%s lists %s, want %s", policies, got, want)
			}
			got, err := filtered(t, e, db, query)
			if slices.Sort(list); err != nil || !slices.Equal(got, list) {
				t.Errorf("%s filters to %q, %v", policies, got, err)
			}
		}
	})
}
