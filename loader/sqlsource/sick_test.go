package sqlsource_test

import (
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func TestFailuresDoNotFloodTheCatalogue(t *testing.T) {
	db := databases.New(t, "postgres")
	db.Exec(t, plainTable+`; CREATE FUNCTION sick(int) RETURNS int STABLE LANGUAGE plpgsql AS $$ BEGIN RAISE out_of_memory; END $$`)
	proxy, dsn := testenv.StartProxy(t, db.DSN)
	config := configOf(t, db, `Document: {table: documents, id: id, attrs: {level: {expr: sick(lvl)}, extra: {none: true}}}`)
	config.DSN = dsn
	bundle := parse(t, plainSchema, plainPolicy)
	e := newEngine(t, bundle, open(t, config, bundle.Schema()))
	const failures = 200
	trips, _ := proxy.During(func() {
		for range failures {
			_, err := e.Authorize(t.Context(), view("any", "1"))
			wantError(t, err, "out_of_memory")
		}
	})
	if trips > failures*3/2 {
		t.Errorf("%d failed reads took %d round trips", failures, trips)
	}
}
