package sqlsource_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// With this, the ids that have no row are denied wherever a forbid reads them.
var denying = engine.Options{DenyForbidErrors: true}

// app is a small application in which one user asks to view each Doc.
type app struct {
	db     *testenv.Database
	engine *engine.Engine
	user   string
}

func newApp(t *testing.T, db *testenv.Database, entities, policies, mapping string, options engine.Options) *app {
	t.Helper()
	bundle := parse(t, entities+" action view appliesTo { principal: User, resource: Doc };", policies)
	config := configOf(t, db, mapping)
	config.StatementTimeout, options.Limits.Timeout = time.Minute, time.Minute // These tests are not about speed.
	return &app{db, must(engine.New(bundle, open(t, config, bundle.Schema()), options))(t), "1"}
}

func allBut(condition string) string { return permitAll + forbidWhen + "{ " + condition + " };" }

// routes are the ways to ask which documents are allowed. The first three try the ids from 1 to 4, and leave out any that fails.
var routes = []string{"authorize", "fresh", "batch", "list", "filter"}

func (a *app) query() engine.Query {
	return engine.Query{Request: engine.Request{Principal: uid("User", a.user), Action: uid("Action", "view"), Resource: uid("Doc", "")}, UnknownResource: true}
}

func (a *app) allowed(t *testing.T, route string) (string, error) {
	query, all := a.query(), []types.String{"1", "2", "3", "4"}
	var ids []types.String
	var err error
	switch route {
	case "list":
		ids, err = listed(t, a.engine, query)
	case "filter":
		ids, err = filtered(t, a.engine, a.db, query)
	case "batch":
		var requests []engine.Request
		for _, query.Resource.ID = range all {
			requests = append(requests, fresh(query.Request))
		}
		for i, outcome := range must(a.engine.AuthorizeBatch(t.Context(), requests))(t) {
			if outcome.Allow {
				ids = append(ids, all[i])
			}
		}
	default:
		query.Consistency.Fresh = route == "fresh"
		ids, _ = authorized(t, a.engine, query, all)
	}
	slices.Sort(ids)
	return strings.Trim(strings.ReplaceAll(fmt.Sprint(ids), `"`, ""), "[]"), err
}

// expect checks the routes, or all of them if none is given.
func (a *app) expect(t *testing.T, want string, only ...string) {
	t.Helper()
	if only == nil {
		only = routes
	}
	for _, route := range only {
		if got, err := a.allowed(t, route); err != nil || got != want {
			t.Errorf("%s allows [%s], want [%s]: %v", route, got, want, err)
		}
	}
}
