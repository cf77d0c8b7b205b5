package sqlsource_test

import (
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func TestARoundOnMariaDBTakesOneTripToReadAndOneToConfirm(t *testing.T) {
	db := databases.New(t, "mysql")
	db.Exec(t, `CREATE TABLE users (id int PRIMARY KEY, name varchar(9) CHARACTER SET latin1); INSERT INTO users VALUES (1, 'é'), (2, 'é');
		CREATE TABLE documents (id int PRIMARY KEY, lvl bigint); INSERT INTO documents VALUES (1, -9223372036854775807);
		CREATE TABLE readers (doc int, who int, PRIMARY KEY (doc, who)); INSERT INTO readers VALUES (1, 1), (2, 1)`)
	bundle := parse(t, `entity User { name: String }; entity Document { level: Long, readers: Set<User> }; action view appliesTo { principal: User, resource: Document };`,
		`permit (principal, action, resource) when { resource.readers.contains(principal) && principal.name == "é" && resource.level == -9223372036854775807 };`)
	config := configOf(t, db, `{User: {table: users, id: id, attrs: {name: name}},
		Document: {table: documents, id: id, attrs: {level: lvl, readers: {table: readers, from: doc, value: who}}}}`)
	var proxy *testenv.Proxy
	proxy, config.DSN = testenv.StartProxy(t, db.DSN)
	config.MaxConnections = 1
	e := newEngine(t, bundle, open(t, config, bundle.Schema()))
	check := func(user, document string, want bool) {
		t.Helper()
		if got := must(e.Authorize(t.Context(), view(user, document)))(t); got.Allow != want {
			t.Errorf("user %s, document %s: got %+v", user, document, got)
		}
	}
	check("2", "1", false)
	check("1", "2", false) // It has a reader, but no row.
	if trips, _ := proxy.During(func() { check("1", "1", true) }); trips != 2 {
		t.Errorf("%d round trips", trips)
	}

	proxy.Replace("BEGIN NOT ATOMIC", "BLOCK IS REFUSED")
	check("1", "1", true)
	proxy.Replace()

	// The last table of the block changes.
	db.Exec(t, `ALTER TABLE readers MODIFY who varchar(9); ALTER TABLE users MODIFY id varchar(9); UPDATE readers SET who = '01' WHERE doc = 1`)
	check("1", "1", false)
}
