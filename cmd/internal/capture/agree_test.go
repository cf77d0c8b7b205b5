package capture

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/events/ledger"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/internal/testing/sqltest"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/loader/sqlsource"
	"github.com/shingle-authz/shingle/policy"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// cachedSite is a site with a cache in front of its source, to which one relay publishes.
type cachedSite struct {
	*site
	store  loader.Store
	cached *cache.Cache
	uids   []types.EntityUID
	// relayBatch fails the test if the event names a whole type.
	relayBatch func()
}

func newCachedSite(s *site, mapping string, schema *policy.Schema, uids []types.EntityUID) *cachedSite {
	t := s.t
	config := sqlsource.Config{Kind: "postgres", DSN: s.DSN, Entities: must(sqlsource.ParseMapping([]byte(mapping))), StatementTimeout: time.Minute}
	c := &cachedSite{site: s, store: must(sqlsource.Open(t.Context(), config, schema)), uids: uids}
	c.cached = must(cache.New(c.store, cache.Options{TTL: time.Hour}))
	r := s.relay(func(ctx context.Context, event ledger.Event) error {
		if event.Types != nil {
			return fmt.Errorf("an event names the types %v", event.Types)
		}
		_, err := c.cached.Invalidate(ctx, event.UIDs...)
		return err
	})
	conn := must(s.source.connect(t.Context(), nil))
	t.Cleanup(func() { disconnect(conn); _, _ = c.cached.Close(), c.store.Close() })
	r.prepareLookups(t.Context(), conn)
	c.relayBatch = func() { must(r.publishBatch(t.Context(), conn)) }
	return c
}

func (c *cachedSite) load(from loader.SimpleEntityLoader) types.EntityMap {
	entities := types.EntityMap{}
	for _, entity := range must(from.Load(c.t.Context(), c.uids)) {
		entities[entity.UID] = entity
	}
	return entities
}

// current returns all entities, and ends the test unless the cache has the same.
func (c *cachedSite) current(t *testing.T, after []string) types.EntityMap {
	t.Helper()
	stored, cached := c.load(c.store), c.load(c.cached)
	for _, uid := range c.uids {
		if !stored[uid].Equal(cached[uid]) {
			t.Fatalf("%s is stale after\n%s\ncached %s\nstored %s", uid, strings.Join(after, "\n"), must(cached[uid].MarshalJSON()), must(stored[uid].MarshalJSON()))
		}
	}
	return stored
}

// While rows change under capture, a cache must give the answers that cedar-go gives over the whole store.
func TestCachedAnswersAgreeWhileRowsChange(t *testing.T) {
	for _, layout := range sqltest.Layouts {
		t.Run(string(layout), func(t *testing.T) {
			db := databases.New(t, "postgres")
			tables := sqltest.Create(t, db, gen.Schema(), layout)
			s := &site{Database: db, t: t, source: newSource(t, db.DSN, " "+tables.Mapping)}
			s.install(Options{})
			s.drain()
			site, mapped := newCachedSite(s, tables.Mapping, (*policy.Schema)(gen.Schema()), gen.UIDs()), must(s.source.Plan(t.Context(), Options{})).tables
			changes := []string{"DELETE FROM %s", "UPDATE %s SET deleted = 1"}
			if layout == sqltest.Computed {
				changes = append(changes, "UPDATE %s SET ends = '2020-01-01'")
			}
			gen.Agree(t, 6, gen.Options{Requests: 12}, func(t *testing.T, c *gen.Case) gen.Decider {
				tables.Fill(t, c.Entities, gen.NewEntities(^c.Seed, gen.Options{}))
				site.relayBatch()
				random, warm := rand.New(rand.NewPCG(c.Seed, 0)), must(engine.New(c.Bundle, site.cached, engine.Options{}))
				decide := func(r types.Request) (gen.Answer, error) {
					result, err := warm.Authorize(t.Context(), engine.Request{Principal: r.Principal, Action: r.Action, Resource: r.Resource, Context: r.Context})
					answer := gen.Answer{Allow: result.Allow, Reasons: result.Reasons}
					for _, failed := range result.Errors {
						answer.Errors = append(answer.Errors, failed.Policy)
					}
					return answer, err
				}
				for range 4 {
					c.Agree(t, decide)
					var statements []string
					for range 5 {
						statements = append(statements, fmt.Sprintf(pick(random, changes...)+" WHERE ctid IN (SELECT ctid FROM %[1]s r ORDER BY md5(r::text || %d) LIMIT 2)",
							pick(random, mapped...).Name, random.Int32()))
					}
					db.Exec(t, strings.Join(statements, ";"))
					site.relayBatch()
					c.Entities = site.current(t, statements)
				}
				return decide
			})
		})
	}
}

func pick[T any](random *rand.Rand, among ...T) T { return among[random.IntN(len(among))] }
