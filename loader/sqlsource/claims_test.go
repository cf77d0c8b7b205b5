package sqlsource_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/internal/testing/sqltest"
	"github.com/shingle-authz/shingle/loader"
)

// withClaims gives the principal some of the donor's attributes and all its parents. It returns them as claims, and a case whose store has them.
func withClaims(t *testing.T, c *gen.Case, donor types.Entity, random *rand.Rand) (*engine.Claims, *gen.Case) {
	stored, claimed := c.Entities[donor.UID], types.RecordMap{}
	for _, name := range slices.Sorted(donor.Attributes.Keys()) {
		if random.IntN(2) == 0 {
			claimed[name], _ = donor.Attributes.Get(name)
		}
	}
	attributes := maps.Collect(stored.Attributes.All())
	maps.Copy(attributes, claimed)
	joined := *c
	joined.Entities = maps.Clone(c.Entities)
	joined.Entities[donor.UID] = types.Entity{
		UID: donor.UID, Attributes: types.NewRecord(attributes), Tags: stored.Tags,
		Parents: types.NewEntityUIDSet(slices.Concat(stored.Parents.Slice(), donor.Parents.Slice())...),
	}
	return must(engine.NewClaims(c.Bundle, donor.UID, claimed, donor.Parents.Slice()))(t), &joined
}

func TestClaimsDecideAsIfTheStoreHeldThem(t *testing.T) {
	onEachLayout(t, func(t *testing.T, tables *sqltest.Tables, from loader.Store) {
		var asked, translated int
		withoutJIT(t, tables.DB)
		gen.Agree(t, 6, gen.Options{Cycles: true, Policies: 4, Requests: 6}, func(t *testing.T, c *gen.Case) gen.Decider {
			tables.Fill(t, c.Entities, nil)
			random, donors := rand.New(rand.NewPCG(c.Seed, 0)), gen.NewEntities(^c.Seed, gen.Options{}) //nolint:gosec // Cases must repeat.
			denying := c.Seed%3 == 0
			e := must(engine.New(c.Bundle, from, engine.Options{DenyForbidErrors: denying}))(t)
			return func(r types.Request) (gen.Answer, error) {
				donor := donors[r.Principal]
				donor.UID = r.Principal
				claims, joined := withClaims(t, c, donor, random)
				query := engine.Query{Request: requestOf(r), UnknownResource: true}
				query.Claims = claims
				var ids, byCedar []types.String
				for uid := range c.Entities {
					if each := r; uid.Type == r.Resource.Type {
						if each.Resource, ids = uid, append(ids, uid.ID); joined.Oracle(each).Allow {
							byCedar = append(byCedar, uid.ID)
						}
					}
				}
				slices.Sort(ids)
				slices.Sort(byCedar)
				want, _ := authorized(t, e, query, ids)
				var problems []error
				if !denying && !slices.Equal(want, byCedar) {
					problems = append(problems, fmt.Errorf("authorize allows %q, and Cedar %q", want, byCedar))
				}
				asked++
				if got, err := filtered(t, e, tables.DB, query); err == nil && slices.Equal(got, want) {
					translated++
				} else if !isUnanswerable(err) {
					problems = append(problems, fmt.Errorf("the filter gives %q, not %q: %w", got, want, err))
				}
				if got, err := listed(t, e, query); err != nil || !slices.Equal(got, want) {
					problems = append(problems, fmt.Errorf("the list gives %q, not %q: %w", got, want, err))
				}
				return c.Oracle(r), errors.Join(problems...)
			}
		})
		if translated < asked*3/4 {
			t.Errorf("only %d of %d translate", translated, asked)
		}
	})
}

func TestARequiredClaimThatNobodyGivesLeavesOutTheRowsThatReadIt(t *testing.T) {
	db := databases.New(t, "sqlite")
	db.Exec(t, `CREATE TABLE users (id int PRIMARY KEY, banned boolean); INSERT INTO users VALUES (2, false);
		CREATE TABLE docs (id int PRIMARY KEY, owner int); INSERT INTO docs VALUES (1, 1), (2, 2), (3, 3)`)
	a := newApp(t, db, `entity User { banned: Bool }; entity Doc { owner: User };`, allBut("resource.owner.banned"),
		`{User: {table: users, id: id, attrs: {banned: banned}}, Doc: {table: docs, id: id, attrs: {owner: owner}}}`, engine.Options{})
	query := a.query()
	query.Claims = must(engine.NewClaims(a.engine.Bundle(), query.Principal, types.RecordMap{"banned": nil}, nil))(t)
	decided, _ := authorized(t, a.engine, query, []types.String{"1", "2", "3"})
	for _, got := range [][]types.String{decided, must(listed(t, a.engine, query))(t), must(filtered(t, a.engine, db, query))(t)} {
		if !slices.Equal(got, []types.String{"2", "3"}) {
			t.Errorf("got %q", got)
		}
	}
}
