package sqlsource_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/internal/testing/sqltest"
	"github.com/shingle-authz/shingle/loader"
)

// Each request brings other data for some users, documents and organizations than the database has, with attributes missing.
func TestFilterAndListAgreeOnEntitiesThatTheRequestSupplies(t *testing.T) {
	onEachLayout(t, func(t *testing.T, tables *sqltest.Tables, from loader.Store) {
		var asked, translated int
		withoutJIT(t, tables.DB)
		gen.Agree(t, 6, gen.Options{Cycles: true, Policies: 4, Requests: 6}, func(t *testing.T, c *gen.Case) gen.Decider {
			tables.Fill(t, c.Entities, nil)
			random, others := rand.New(rand.NewPCG(c.Seed, 0)), gen.NewEntities(^c.Seed, gen.Options{}) //nolint:gosec // Cases must repeat.
			request := engine.Request{Attributes: map[types.EntityUID]types.Record{}}
			for _, uid := range slices.SortedFunc(maps.Keys(others), schema.CompareUIDs) {
				switch entity := others[uid]; {
				case uid.Type == "Group" || uid.Type == "Folder":
				case random.IntN(3) == 0:
					attributes := entity.Attributes.Map()
					delete(attributes, "name")
					entity.Attributes = types.NewRecord(attributes)
					request.Entities = append(request.Entities, entity)
				case random.IntN(3) == 0 && uid.Type != "Org":
					level, _ := entity.Attributes.Get("level")
					request.Attributes[uid] = types.NewRecord(types.RecordMap{"level": level})
				}
			}
			e := must(engine.New(c.Bundle, from, engine.Options{DenyForbidErrors: c.Seed%2 == 0}))(t)
			return func(r types.Request) (gen.Answer, error) {
				asked++
				request.Principal, request.Action, request.Resource, request.Context = r.Principal, r.Action, r.Resource, r.Context
				query, name := engine.Query{Request: request, UnknownResource: true}, r.Resource.Type
				if asked%3 == 0 {
					query.UnknownPrincipal, query.UnknownResource, name = true, false, r.Principal.Type
				}
				if _, err := e.Filter(t.Context(), query, engine.FilterOptions{}); err != nil {
					return c.Oracle(r), nil //nolint:nilerr // It does not translate, or the known side is bad data.
				}
				translated++
				var ids []types.String
				for uid := range c.Entities {
					if uid.Type == name {
						ids = append(ids, uid.ID)
					}
				}
				slices.Sort(ids)
				want, _ := authorized(t, e, query, ids)
				if got, err := filtered(t, e, tables.DB, query); err != nil || !slices.Equal(got, want) {
					return gen.Answer{}, fmt.Errorf("the filter for %s gives %q, not %q: %w", name, got, want, err)
				}
				if got, err := listed(t, e, query); err != nil || !slices.Equal(got, want) {
					return gen.Answer{}, fmt.Errorf("the list of %s gives %q, not %q: %w", name, got, want, err)
				}
				return c.Oracle(r), nil
			}
		})
		if translated < asked*3/4 {
			t.Errorf("only %d of %d translate", translated, asked)
		}
	})
}

func TestARowMayReferToASuppliedEntity(t *testing.T) {
	db := databases.New(t, "sqlite")
	db.Exec(t, `CREATE TABLE teams (id int PRIMARY KEY, parent int); CREATE TABLE users (id int PRIMARY KEY, level int, team int); CREATE TABLE docs (id int PRIMARY KEY, owner int);
		INSERT INTO teams VALUES (1, NULL), (2, 1), (3, NULL); INSERT INTO users VALUES (1, 1, 3), (2, 9, 2), (3, 1, 3); INSERT INTO docs VALUES (1, 1), (2, 2), (3, 3), (4, 4)`)
	user := func(id, team string) types.Entity {
		return types.Entity{UID: uid("User", id), Parents: types.NewEntityUIDSet(uid("Team", team)),
			Attributes: types.NewRecord(types.RecordMap{"level": types.Long(9)}), Tags: types.NewRecord(types.RecordMap{"k": types.True})}
	}
	for condition, want := range map[string]string{
		"resource.owner.level > 5": "[1 2 4]", `resource.owner in Team::"1"`: "[1 2]", `resource.owner.hasTag("k") && resource.owner.getTag("k")`: "[1 4]",
	} {
		a := newApp(t, db, `entity Team in [Team]; entity User in [Team] { level: Long } tags Bool; entity Doc { owner: User };`, permitWhen+"{ "+condition+" };",
			`{Team: {table: teams, id: id, parents: [{type: Team, column: parent}]}, Doc: {table: docs, id: id, attrs: {owner: owner}},
			  User: {table: users, id: id, attrs: {level: level}, tags: {none: true}, parents: [{type: Team, column: team}]}}`, engine.Options{})
		query := a.query()
		query.Entities = []types.Entity{user("1", "2"), user("4", "3")}
		if got := must(filtered(t, a.engine, db, query))(t); fmt.Sprint(got) != want {
			t.Errorf("%s gives %v, want %s", condition, got, want)
		}
		if query.Entities = append(query.Entities, types.Entity{UID: uid("Team", "2")}); strings.Contains(condition, " in ") {
			_, err := filtered(t, a.engine, db, query)
			wantError(t, err, "`in` walks through entities of type `Team`")
		}
	}
}
