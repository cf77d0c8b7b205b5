package sqlsource_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/adapt"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqlplan"
	"github.com/shingle-authz/shingle/internal/sql/sqlread"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader/sqlsource"
)

func when(condition string) string { return permitWhen + "{ " + condition + " };" }

func TestExpressionsAndJoins(t *testing.T) {
	const entities = `entity User; entity Doc { flag: Bool, word: String, count: Long, users: Set<User>, words: Set<String> };`
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, `CREATE TABLE docs (id int PRIMARY KEY, state int, gone int); INSERT INTO docs VALUES (1, 1, 0), (2, 0, 0), (3, 1, 1), (4, 2, 0);
			ALTER TABLE docs ADD made date DEFAULT '2001-01-01';
			CREATE TABLE seats (id int PRIMARY KEY, doc int, who int, gone int, lender int);
			INSERT INTO seats VALUES (5, 1, 1, 0, NULL), (6, 2, 1, 0, 8), (7, 3, 1, 1, NULL), (8, 4, 2, 0, 5);
			CREATE TABLE roles (seat int, name varchar(9), gone int); INSERT INTO roles VALUES (5, 'editor', 0), (6, 'editor', 1), (6, 'guest', 0), (7, 'editor', 0)`)
		const member, roles = "resource.users.contains(principal)", "table: roles, match: {seat: seats.id}"
		for _, c := range []struct{ doc, condition, want string }{
			{`id: id, attrs: {flag: {expr: "state = 1 -- live"}}, where: gone = 0`, "resource.flag", "1"},
			{`id: id, attrs: {word: {expr: "CASE state WHEN 1 THEN 'live' WHEN 2 THEN 'LIVE' ELSE 'draft' END"}}`, `resource.word == "live"`, "1 3"},
			{`id: id, attrs: {count: {expr: "(SELECT count(*) FROM seats WHERE doc = docs.id AND gone = 0)"}}`, "resource.count < 1", "3"},
			{`id: id, attrs: {count: {expr: state + 1}}, until: {expr: "CASE gone WHEN 1 THEN made END"}`, "resource.count == 2", "1"},
			{`id: {expr: id + 0}, attrs: {count: state}, where: gone = 0`, "resource.count > 0", "1 4"},
			{`id: id, attrs: {users: {table: seats, from: {expr: doc + 1}, value: {expr: who - 1}}}`, `resource.users.contains(User::"0")`, "2 3 4"},
			{`id: id, attrs: {users: {table: seats, from: doc, value: who, where: gone = 0, join: [{` + roles + `, where: "gone = 0 AND name = 'editor'"}]}}`, member, "1"},
			{`id: id, attrs: {users: {table: seats, from: doc, value: who, join: [{` + roles + `, where: roles.gone > seats.gone}]}}`, member, "2"},
			{`id: id, attrs: {users: {table: seats, from: doc, value: who, where: name = 'guest' AND who = 1, join: [{` + roles + `}]}}`, member, "2"},
			{`id: id, attrs: {users: {table: seats, from: doc, value: who, join: [{` + roles + `, where: name = 'editor' AND lender IS NULL}]}}`, member, "1 3"},
			{`id: id, attrs: {users: {table: seats, from: doc, value: up.who, join: [{table: seats, as: up, match: {id: seats.lender}}]}}`, member, "4"},
			{`id: id, attrs: {words: {table: roles, from: seats.doc, value: name, join: [{table: seats, match: {id: roles.seat}}]}}`, `resource.words.contains("guest")`, "2"},
			{`id: id, attrs: {words: {table: seats, from: doc, value: {expr: upper(roles.name)}, join: [{` + roles + `, where: gone = 0}]}}`, `resource.words.contains("EDITOR")`, "1 3"},
		} {
			t.Run("", func(t *testing.T) {
				t.Log(c.doc)
				newApp(t, db, entities, when(c.condition), "Doc: {table: docs, "+c.doc+"}", denying).expect(t, c.want)
			})
		}
	})
}

func TestABadFormStopsTheStart(t *testing.T) {
	s := parse(t, `entity User; entity Doc { flag: Bool, owner: User, users: Set<User> };`, "").Schema()
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, `CREATE TABLE users (tenant int, id int); CREATE TABLE docs (id int, owner int, weight float); CREATE TABLE seats (doc int, who int)`)
		const seats = "users: {table: docs, from: id, value: [id, seats.who], join: [{table: "
		for attribute, message := range map[string]string{
			"flag: {expr: nothing > 1}":                                  "line 3: the database refuses the expression `nothing > 1`",
			"flag: {expr: count(*) > 1}":                                 "line 3: the database refuses the expression",
			"flag: {expr: row_number() over () > 1}":                     "line 3: the database refuses the expression",
			"flag: {expr: 'id = ?'}":                                     "line 3: the database refuses the expression",
			"flag: {expr: id = $1}":                                      "line 3: the database refuses the expression",
			"flag: [id, owner]":                                          "line 3: type mismatch: `(id, owner)` is ",
			"flag: {column: id, until: owner}":                           "line 3: `until` needs a timestamp or a date, and `owner` is ",
			"flag: {column: id, since: nothing}":                         "line 3: table `docs` has no column `nothing`",
			"owner: [id, ownr]":                                          "line 3: table `docs` has no column `ownr`; did you mean `owner`?",
			"owner: [id, weight]":                                        "line 3: `weight` is ",
			"owner: owner":                                               "line 3: the id of `User` is a key of 2 columns, and `owner` gives 1",
			"users: {table: seats, from: [doc, who], value: [doc, who]}": "line 3: the id of `Doc` is one column",
			seats + "chairs, as: seats, match: {doc: docs.id}}]}":        "line 3: the database has no table or view `chairs`",
			seats + "seats, match: {doc: docs.who}}]}":                   "line 3: table `docs` has no column `who`; did you mean `seats.who`?",
			seats + "seats, match: {doc: docs.id}, where: docs.x = 1}]}": "line 3: the database refuses the `where` on `seats`",
		} {
			_, err := sqlsource.Open(t.Context(), configOf(t, db, "User: {table: users, id: [tenant, id]}\nDoc: {table: docs, id: id, attrs: {\n"+attribute+"}}"), s)
			wantError(t, err, message)
		}
	})
}

func TestAKeyHasOneSpelling(t *testing.T) {
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, `CREATE TABLE docs (tenant varchar(9), id int, up varchar(20), PRIMARY KEY (tenant, id));
			INSERT INTO docs VALUES ('a/b', 1, NULL), ('%2F', 2, 'a%2Fb/1'), ('', 3, '%252F/2'), ('x', 4, 'a%2fb/1'), ('y', 5, 'a/b/1'), ('z', 6, '%252F/02')`)
		a := newApp(t, db, `entity User; entity Doc in [Doc] { up?: Doc };`, when(`resource has up && resource.up has up && resource in Doc::"a%2Fb/1"`),
			`Doc: {table: docs, id: [tenant, id], attrs: {up: up}, parents: [{type: Doc, column: up}]}`, engine.Options{})
		asked := []types.String{"/3", "/03", "3", "//3", "/3/", "%/3", "x/4", "y/5", "z/6", "%252F/2", ""}
		allowed, failed := authorized(t, a.engine, a.query(), asked)
		if list := must(listed(t, a.engine, a.query()))(t); failed > 0 || !slices.Equal(allowed, asked[:1]) || !slices.Equal(list, asked[:1]) {
			t.Errorf("allowed %q and listed %q; %d failed", allowed, list, failed)
		}
		a.expect(t, "3", "filter")
	})
}

func TestKeysAndRecordsAreProbedThroughIndexes(t *testing.T) {
	onEach(t, func(t *testing.T, db *testenv.Database) {
		createPeople(t, db, "int")
		db.Exec(t, `ALTER TABLE people RENAME TO p; ALTER TABLE friends RENAME TO f;
			CREATE TABLE people (org varchar(9), id int, boss int, PRIMARY KEY (org, id)); INSERT INTO people SELECT 'a', id, nullif(boss, 9) FROM p;
			CREATE TABLE friends (org varchar(9), person int, friend int, PRIMARY KEY (org, person, friend)); INSERT INTO friends SELECT 'a', person, friend FROM f`)
		db.Exec(t, map[bool]string{true: "ANALYZE TABLE people, friends", false: "ANALYZE"}[db.Kind == "mysql"])
		public := parse(t, `entity User in [User] { friends: Set<User>, ties: Set<{ with: User, even: Bool }> };`, "").Schema()
		source, _ := adapt.From(open(t, configOf(t, db, `User: {table: people, id: [org, id], parents: [{type: User, column: [org, boss]}], attrs: {
			friends: {table: friends, from: [org, person], value: [org, friend]},
			ties: {table: friends, from: [org, person], fields: {with: [org, friend], even: {expr: friend % 2 = 0}}}}}`), public)).(*sqlread.Source)
		tie := func(even bool) types.Value {
			return types.NewRecord(types.RecordMap{"with": uid("User", "a/1998"), "even": types.Boolean(even)})
		}
		want := &facts.Parts{Parents: true, Fields: []facts.Field{
			{Name: "friends", Parts: &facts.Parts{Members: []types.Value{uid("User", "a/1998"), uid("User", "b/1998"), uid("User", "1998")}}},
			{Name: "ties", Parts: &facts.Parts{Members: []types.Value{tie(true), tie(false), types.Long(1)}}},
		}}
		query := &facts.Query{Schema: (*schema.Schema)(public), ForCache: true, Needs: []facts.Need{{UID: uid("User", "a/1"), Parts: want}}}
		found := must(sqlplan.New(source.Mapping(query.Schema)).Fetch(t.Context(), explainer{t, source.DB()}, query))(t)
		attrs := types.NewRecord(types.RecordMap{"friends": types.NewSet(uid("User", "a/1998")), "ties": types.NewSet(tie(true))})
		if !found[0].Attrs.Equal(attrs) || !found[0].Answers(want) || len(found) != 8 {
			t.Errorf("got %v and %d entities", found[0].Attrs, len(found))
		}
	})
}

func TestEveryFormTakesOneTrip(t *testing.T) {
	db := databases.New(t, "postgres")
	db.Exec(t, `CREATE TABLE docs (org text, id int, author int, state int, ends date); INSERT INTO docs VALUES ('a', 1, 7, 1, 'infinity');
		CREATE TABLE users (org text, id int, boss int); INSERT INTO users VALUES ('a', 7, 8), ('a', 8, 9);
		CREATE TABLE seats (org text, doc int, who int, role int, starts timestamp); INSERT INTO seats VALUES ('a', 1, 8, 1, '2001-01-01');
		CREATE TABLE roles (id int, name text); INSERT INTO roles VALUES (1, 'editor')`)
	const seats = "table: seats, from: [org, doc], since: starts, join: [{table: roles, match: {id: seats.role}}]"
	config := configOf(t, db, `{User: {table: users, id: [org, id], attrs: {boss: [org, boss]}, parents: [{type: User, column: [org, boss]}]},
		Document: {table: docs, id: [org, id], until: ends, attrs: {live: {expr: state = 1}, author: [org, author],
			users: {`+seats+`, value: [org, who]}, seats: {`+seats+`, fields: {user: [org, who], role: roles.name}}}}}`)
	var proxy *testenv.Proxy
	proxy, config.DSN = testenv.StartProxy(t, db.DSN)
	bundle := parse(t, `entity User in [User] { boss: User }; entity Document { live: Bool, author: User, users: Set<User>, seats: Set<{ user: User, role: String }> };
		action view appliesTo { principal: User, resource: Document };`, when(strings.Join([]string{
		"resource.live", `resource.author in User::"a/9"`, "resource.users.contains(resource.author.boss)", `resource.seats.contains({user: principal, role: "editor"})`}, " && ")))
	e := newEngine(t, bundle, open(t, config, bundle.Schema()))
	check := func() {
		if got := must(e.Authorize(t.Context(), fresh(view("a/8", "a/1"))))(t); !got.Allow {
			t.Errorf("got %+v", got)
		}
	}
	if trips, _ := proxy.During(check); trips != 1 {
		t.Errorf("%d round trips", trips)
	}
	// Each of these changes how a value must be read or compared.
	for _, change := range []string{"roles ALTER name TYPE char(9)", "seats ALTER starts TYPE timestamptz", "docs ALTER state TYPE bigint"} {
		db.Exec(t, fmt.Sprint("ALTER TABLE ", change))
		check()
	}
}

func TestNullInAnOptionalJSONFieldIsAbsent(t *testing.T) {
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, `CREATE TABLE docs (id int PRIMARY KEY, meta json);
			INSERT INTO docs VALUES (1, '{"a": {"b": null, "c": 1}}'), (2, '{"a": {"b": 1, "c": 1}}'), (3, '{"a": {"c": null}}'), (4, '{"a": null}')`)
		newApp(t, db, `entity User; entity Doc { meta: { a?: { b?: Long, c: Long } } };`, when(`if resource.meta has a then !(resource.meta.a has b) && resource.meta.a.c == 1 else true`),
			`Doc: {table: docs, id: id, attrs: {meta: meta}}`, engine.Options{}).expect(t, "1 4", "authorize", "fresh")
	})
}
