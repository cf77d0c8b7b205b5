package sqlsource_test

import (
	"testing"

	"github.com/cedar-policy/cedar-go/types"
	"go.uber.org/goleak"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/loader/sqlsource"
	"github.com/shingle-authz/shingle/policy"
)

var databases testenv.Databases

func TestMain(m *testing.M) { goleak.VerifyTestMain(databases.Around(m)) }

// onEach runs a test on an empty database of each kind.
func onEach(t *testing.T, test func(*testing.T, *testenv.Database)) {
	t.Helper()
	for _, kind := range testenv.DatabaseKinds {
		t.Run(kind, func(t *testing.T) { test(t, databases.New(t, kind)) })
	}
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func configOf(t testing.TB, db *testenv.Database, mapping string) sqlsource.Config {
	t.Helper()
	return sqlsource.Config{Kind: db.Kind, DSN: db.DSN, Entities: must(sqlsource.ParseMapping([]byte(mapping)))(t)}
}

func open(t testing.TB, config sqlsource.Config, s *policy.Schema) loader.Store {
	t.Helper()
	store := must(sqlsource.Open(t.Context(), config, s))(t)
	t.Cleanup(func() { _ = store.Close() })
	return store
}

func cached(t testing.TB, l loader.SimpleEntityLoader) *cache.Cache {
	t.Helper()
	c := must(cache.New(l, cache.Options{}))(t)
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func newEngine(t testing.TB, b *policy.Bundle, l loader.SimpleEntityLoader) *engine.Engine {
	t.Helper()
	return must(engine.New(b, l, engine.Options{}))(t)
}

func parse(t testing.TB, schema, policies string) *policy.Bundle {
	t.Helper()
	return must(policy.Parse([]byte(schema), []byte(policies), nil))(t)
}

func uid(name types.EntityType, id string) types.EntityUID {
	return types.NewEntityUID(name, types.String(id))
}

func view(user, document string) engine.Request {
	return engine.Request{Principal: uid("User", user), Action: uid("Action", "view"), Resource: uid("Document", document)}
}

func fresh(request engine.Request) engine.Request {
	request.Consistency.Fresh = true
	return request
}
