package cache_test

import (
	"fmt"
	"testing"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/internal/testing/sqltest"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader/sqlsource"
	"github.com/shingle-authz/shingle/policy"
)

// Postgres reads ahead, and here it gets the needs of several requests in one query.
func TestDecisionsAgreeWithWhatWasReadAhead(t *testing.T) {
	db, server := testenv.StartDatabaseServer(t, "postgres").NewDatabase(t), testenv.StartRedis(t)
	store, tables := gen.NewEntities(1, gen.Options{}), sqltest.Create(t, db, gen.Schema(), sqltest.Relational)
	tables.Fill(t, store, nil)
	mapping, err := sqlsource.ParseMapping([]byte(tables.Mapping))
	if err != nil {
		t.Fatal(err)
	}
	config := sqlsource.Config{Kind: db.Kind, DSN: db.DSN, Entities: mapping, StatementTimeout: patience}
	source, err := sqlsource.Open(t.Context(), config, (*policy.Schema)(gen.Schema()))
	if err != nil {
		t.Fatal(err)
	}
	defer source.Close()
	for seed := range uint64(12) {
		c, options := gen.New(t, seed, gen.Options{}), cache.Options{Redis: server.URL, Namespace: fmt.Sprint(seed / 3), Concurrency: 1}
		c.Entities = store
		for range 2 {
			through := newCache(t, source, options)
			agree(t, c, through, gen.Options{})
			_ = through.Close()
		}
	}
}
