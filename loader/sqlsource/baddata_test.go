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
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/policy"
)

// authorized returns the ids that Authorize allows in the place of a query's unknown, and how many of them it fails on.
func authorized(t *testing.T, e *engine.Engine, query engine.Query, ids []types.String) (allowed []types.String, failed int) {
	for _, id := range ids {
		request := query.Request
		if query.UnknownPrincipal {
			request.Principal.ID = id
		} else {
			request.Resource.ID = id
		}
		if result, err := e.Authorize(t.Context(), request); err != nil {
			failed++
		} else if result.Allow {
			allowed = append(allowed, id)
		}
	}
	return allowed, failed
}

// withHoles drops some attributes, and some fields of records, which are not sets.
func withHoles(record types.Record, random *rand.Rand) types.Record {
	fields := record.Map()
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		if inner, isRecord := fields[name].(types.Record); isRecord {
			fields[name] = withHoles(inner, random)
		} else if schema.KindOf(fields[name]) != schema.Set && random.IntN(4) == 0 {
			delete(fields, name)
		}
	}
	return types.NewRecord(fields)
}

func TestFilterAndListAgreeWithAuthorizeOverMissingAttributes(t *testing.T) {
	checkMissingAttributes(t, sqltest.Relational)
}

func TestFilterAndListAgreeWithAuthorizeOverMissingJSONFields(t *testing.T) {
	checkMissingAttributes(t, sqltest.Packed)
}

func checkMissingAttributes(t *testing.T, layout sqltest.Layout) {
	t.Helper()
	onEach(t, func(t *testing.T, db *testenv.Database) {
		withoutJIT(t, db)
		tables := sqltest.Create(t, db, gen.Schema(), layout)
		from := open(t, configOf(t, db, tables.Mapping), (*policy.Schema)(gen.Schema()))
		var asked, withFailures int
		gen.Agree(t, 25, gen.Options{Policies: 3, Requests: 6}, func(t *testing.T, c *gen.Case) gen.Decider {
			random, ids := rand.New(rand.NewPCG(c.Seed, 0)), map[types.EntityType][]types.String{} //nolint:gosec // Cases must repeat.
			for _, uid := range slices.SortedFunc(maps.Keys(c.Entities), schema.CompareUIDs) {
				entity := c.Entities[uid]
				entity.Attributes = withHoles(entity.Attributes, random)
				c.Entities[uid], ids[uid.Type] = entity, append(ids[uid.Type], uid.ID)
			}
			tables.Fill(t, c.Entities, nil)
			// The last policy lets through every row that the others do not forbid or fail on.
			bundle := must(policy.Parse([]byte(gen.SchemaText()), []byte(c.Policies+permitAll), c.Links))(t)
			e := newEngine(t, bundle, from)
			return func(r types.Request) (gen.Answer, error) {
				asked++
				query, name := engine.Query{Request: requestOf(r), UnknownResource: true}, r.Resource.Type
				if asked%3 == 0 {
					query.UnknownPrincipal, query.UnknownResource, name = true, false, r.Principal.Type
				}
				if _, err := e.Filter(t.Context(), query, engine.FilterOptions{}); err != nil {
					return c.Oracle(r), nil //nolint:nilerr // It does not translate, or the known side is bad data.
				}
				want, failed := authorized(t, e, query, ids[name])
				withFailures += min(failed, 1)
				if got, err := filtered(t, e, db, query); err != nil || !slices.Equal(got, want) {
					return gen.Answer{}, fmt.Errorf("the filter for %s gives %q, not %q: %w", name, got, want, err)
				}
				if got, err := listed(t, e, query); err != nil || !slices.Equal(got, want) {
					return gen.Answer{}, fmt.Errorf("the list of %s gives %q, not %q: %w", name, got, want, err)
				}
				return c.Oracle(r), nil
			}
		})
		if t.Logf("%d of %d meet bad data", withFailures, asked); withFailures < asked/40 {
			t.Error("too few queries meet bad data")
		}
	})
}

func TestFilterAndListLeaveOutBadData(t *testing.T) {
	const declared = `entity Mode enum ["a", "b"]; entity User { admin: Bool, boss?: User };
		entity Doc { draft: Bool, size: Long, mode: Mode, owner: User, plan: String, ip?: ipaddr, box: { w: Long, h: Long } } tags Bool;
		action view appliesTo { principal: User, resource: Doc };`
	const mapping = `{User: {table: users, id: id, attrs: {admin: admin, boss: boss}}, Doc: {table: docs, id: id,
		attrs: {draft: draft, size: size, mode: mode, owner: owner, ip: ip, plan: {table: plans, from: doc, value: plan}, box: {fields: {w: w, h: h}}},
		tags: {table: flags, from: doc, key: k, value: v}}}`
	onEach(t, func(t *testing.T, db *testenv.Database) {
		size := map[bool]string{true: "integer", false: "decimal(30, 2)"}[db.Kind == "sqlite"]
		db.Exec(t, `CREATE TABLE users (id varchar(9) PRIMARY KEY, admin boolean, boss varchar(9));
			CREATE TABLE docs (id varchar(9), draft smallint, size `+size+`, mode varchar(9), owner varchar(9), ip varchar(20), w int, h int);
			CREATE TABLE plans (doc varchar(9), plan varchar(9)); CREATE TABLE flags (doc varchar(9), k varchar(9), v smallint);
			INSERT INTO users VALUES ('u', false, 'gone'), ('bad', NULL, NULL);
			INSERT INTO docs VALUES ('sound', 0, 1, 'a', 'u', NULL, 1, 1), ('sound', 0, 1, 'a', 'u', NULL, 1, 1),
				('null', 0, NULL, 'a', 'u', '10.0.0.1', 1, NULL), ('draft', 1, NULL, 'a', 'gone', '127.0.0.1', 1, 1),
				('odd', 2, 1.5, 'c', 'bad', NULL, 1, 1), ('huge', 0, 1e20, 'b', NULL, NULL, 1, 1),
				('twin', 0, 1, 'a', 'u', NULL, 1, 1), ('twin', 0, 2, 'a', 'u', NULL, 1, 1);
			INSERT INTO plans VALUES ('sound', 'x'), ('sound', 'x'), ('draft', 'x'), ('odd', 'x'), ('odd', 'X'), ('huge', 'x'), ('twin', 'x');
			INSERT INTO flags VALUES ('sound', 'k', 0), ('sound', 'other', 2), ('odd', 'k', 2), ('twin', 'k', 0), ('twin', 'k', 1)`)
		from := open(t, configOf(t, db, mapping), parse(t, declared, "").Schema())
		query := engine.Query{Request: engine.Request{Principal: uid("User", "u"), Action: uid("Action", "view"), Resource: uid("Doc", "")}, UnknownResource: true}
		all := []types.String{"draft", "huge", "null", "odd", "sound", "twin"}
		for _, c := range []struct {
			policy, leftOut string
			warnOnly        bool
		}{
			{policy: permitWhen + `{ resource.size > 5 };`, leftOut: "draft huge null odd twin"},
			{policy: permitWhen + `{ resource.size > 5 };`, leftOut: "huge odd twin", warnOnly: true},
			{policy: permitWhen + `{ !resource.draft && resource.size > 5 };`, leftOut: "huge null odd twin"},
			{policy: permitWhen + `{ if resource.draft then resource.size > 5 else false };`, leftOut: "draft odd"},
			{policy: permitWhen + `{ principal.admin && resource.size > 5 };`},
			{policy: permitWhen + `{ resource.size > 5 && principal.admin };`, leftOut: "draft huge null odd twin"},
			{policy: permitWhen + `{ principal has boss && resource.owner.admin == principal.boss.admin };`, leftOut: "huge odd"},
			{policy: permitWhen + `{ resource has ip && resource.ip.isInRange(ip("0.0.0.0/0")) && resource.size > 5 && principal.admin };`, leftOut: "draft null"},
			{policy: forbidWhen + `{ resource.owner.admin && resource.draft };`, leftOut: "huge odd"},
			{policy: forbidWhen + `{ resource.mode == Mode::"b" };`, leftOut: "huge odd"},
			{policy: forbidWhen + `{ resource.plan == "y" };`, leftOut: "null odd"},
			{policy: forbidWhen + `{ resource.box.w > 1 };`},
			{policy: forbidWhen + `{ resource.box != { w: 1, h: 1 } };`, leftOut: "null"},
			{policy: permitWhen + `{ resource.hasTag("k") && resource.getTag("k") };`, leftOut: "odd twin"},
		} {
			e := must(engine.New(parse(t, declared, permitAll+c.policy), from, engine.Options{WarnOnly: c.warnOnly}))(t)
			want := slices.DeleteFunc(slices.Clone(all), func(id types.String) bool { return strings.Contains(c.leftOut, string(id)) })
			// Authorize fails on twins that differ in any column that it selects, whether or not a policy gets to read it.
			if got, _ := authorized(t, e, query, all[:5]); !slices.Equal(got, slices.DeleteFunc(slices.Clone(want), func(id types.String) bool { return id == "twin" })) {
				t.Errorf("%s: authorize allows %q, want %q", c.policy, got, want)
			}
			if got, err := listed(t, e, query); err != nil || !slices.Equal(got, want) {
				t.Errorf("%s: the list is %q, want %q: %v", c.policy, got, want, err)
			}
			if got, err := filtered(t, e, db, query); err != nil || !slices.Equal(slices.Compact(got), want) {
				t.Errorf("%s: the filter gives %q, want %q: %v", c.policy, got, want, err)
			}
		}
	})
}

func TestListLeavesOutTimesThatCedarLacks(t *testing.T) {
	const declared = `entity User; entity Doc { due: datetime }; action view appliesTo { principal: User, resource: Doc };`
	for kind, statements := range map[string]string{
		"postgres": `CREATE TABLE docs (id int PRIMARY KEY, due timestamptz NOT NULL); INSERT INTO docs VALUES (1, '2030-01-01'), (2, 'infinity')`,
		"mysql":    `CREATE TABLE docs (id int PRIMARY KEY, due datetime NOT NULL); INSERT INTO docs VALUES (1, '2030-01-01'), (2, '0000-00-00')`,
	} {
		t.Run(kind, func(t *testing.T) {
			db := databases.New(t, kind)
			db.Exec(t, statements)
			bundle := parse(t, declared, permitAll+forbidWhen+`{ resource.due < datetime("2020-01-01") };`)
			e := newEngine(t, bundle, open(t, configOf(t, db, `{Doc: {table: docs, id: id, attrs: {due: due}}}`), bundle.Schema()))
			query := engine.Query{Request: engine.Request{Principal: uid("User", "u"), Action: uid("Action", "view"), Resource: uid("Doc", "")}, UnknownResource: true}
			want, failed := authorized(t, e, query, []types.String{"1", "2"})
			if got := must(listed(t, e, query))(t); failed != 1 || len(got) != 1 || !slices.Equal(got, want) {
				t.Errorf("the list is %q; authorize allows %q and fails on %d", got, want, failed)
			}
		})
	}
}
