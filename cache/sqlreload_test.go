package cache_test

import (
	"slices"
	"testing"

	"github.com/shingle-authz/shingle/internal/entity/adapt"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/internal/testing/sqltest"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader/sqlsource"
	"github.com/shingle-authz/shingle/policy"
)

func TestAReloadGetsTheSameEntitiesAndNoOthers(t *testing.T) {
	server, store := testenv.StartDatabaseServer(t, "postgres"), gen.NewEntities(1, gen.Options{})
	for _, layout := range []sqltest.Layout{sqltest.Relational, sqltest.Packed, sqltest.Computed} {
		db := server.NewDatabase(t)
		tables := sqltest.Create(t, db, gen.Schema(), layout)
		tables.Fill(t, store, nil)
		config := sqlsource.Config{Kind: db.Kind, DSN: db.DSN, Entities: must(sqlsource.ParseMapping([]byte(tables.Mapping))), StatementTimeout: patience}
		source := must(sqlsource.Open(t.Context(), config, (*policy.Schema)(gen.Schema())))
		defer source.Close()
		readAhead := 0
		for uid := range store {
			query := &facts.Query{Schema: gen.Schema(), Needs: []facts.Need{{UID: uid, Parts: facts.WholeEntity}}, ForCache: true}
			first := must(adapt.From(source).Fetch(t.Context(), query))
			query.Reload = true
			again := must(adapt.From(source).Fetch(t.Context(), query))
			want := first[slices.IndexFunc(first, func(entity *facts.Entity) bool { return entity.UID == uid })]
			if len(again) != 1 || !facts.Same(again[0], want) || again[0].Expires.IsZero() != want.Expires.IsZero() {
				t.Errorf("%v: got %d entities, the first %+v; want %+v", layout, len(again), again[0], want)
			}
			readAhead += len(first) - 1
		}
		if readAhead == 0 {
			t.Errorf("%v: nothing was ever read ahead", layout)
		}
	}
}
