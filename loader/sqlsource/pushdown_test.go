package sqlsource_test

import (
	"context"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/adapt"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqlplan"
	"github.com/shingle-authz/shingle/internal/sql/sqlread"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// createPeople makes 2,000 people with ids of a type. Person 1 has all the even ones as friends; the others have one.
func createPeople(t *testing.T, db *testenv.Database, key string) {
	t.Helper()
	var people, friends []string
	for i := 1; i <= 2000; i++ {
		people = append(people, fmt.Sprintf("('%d', '%d', %d)", i, i%2000+1, i))
		if friends = append(friends, fmt.Sprintf("('%d', '%d')", i+1, i+5000)); i%2 == 0 {
			friends = append(friends, fmt.Sprintf("('1', '%d')", i))
		}
	}
	db.Exec(t, fmt.Sprintf(`CREATE TABLE people (id %s PRIMARY KEY, boss %[1]s, lvl int);
		CREATE TABLE friends (person %[1]s, friend %[1]s, PRIMARY KEY (person, friend));
		INSERT INTO people VALUES %s; INSERT INTO friends VALUES %s`, key, strings.Join(people, ", "), strings.Join(friends, ", ")))
	db.Exec(t, map[bool]string{true: "ANALYZE TABLE people, friends", false: "ANALYZE"}[db.Kind == "mysql"])
}

// explainer fails a test if the database would scan a table for a statement.
type explainer struct {
	t  *testing.T
	db *sqldb.DB
}

var tableScan = regexp.MustCompile(`Seq Scan|\|SCAN (t|l|people|friends)\b|AUTOMATIC|\|(t|l|people|friends)\|(ALL|index)\|`)

func (e explainer) Read(ctx context.Context, statements ...sqldb.Statement) ([][]sqldb.Row, error) {
	explain := map[bool]string{true: "EXPLAIN QUERY PLAN ", false: "EXPLAIN "}[e.db.Dialect().Kind() == "sqlite"]
	for _, statement := range statements {
		if strings.HasPrefix(statement.SQL, "SHOW") {
			continue
		}
		var plan strings.Builder
		for _, row := range must(sqldb.Query(ctx, e.db, explain+statement.SQL, statement.Args...))(e.t) {
			for _, cell := range row {
				plan.WriteString("|" + cell.ID())
			}
			plan.WriteString("\n")
		}
		if tableScan.MatchString(plan.String()) {
			e.t.Errorf("a table is scanned for\n%s\n%s", statement.SQL, &plan)
		}
	}
	return e.db.Read(ctx, statements...)
}

func TestSmallSetsComeWholeAndLargeOnesAreProbedThroughIndexes(t *testing.T) {
	for _, key := range []string{"int", "varchar(20)"} {
		t.Run(key, func(t *testing.T) {
			onEach(t, func(t *testing.T, db *testenv.Database) {
				createPeople(t, db, key)
				public := parse(t, idSchema, "").Schema()
				s := (*schema.Schema)(public)
				store, _ := adapt.From(open(t, configOf(t, db, strings.Replace(idMapping, "}]", ", where: friend <> person }]", 1)), public)).(*sqlread.Source)
				probe := &facts.Parts{Members: []types.Value{uid("User", "1998"), uid("User", "1999"), uid("User", "x"), uid("Document", "2")}}
				want := &facts.Parts{Fields: []facts.Field{{Name: "friends", Parts: probe}}}
				query := &facts.Query{Schema: s, ForCache: true, Needs: []facts.Need{
					{UID: uid("User", "1"), Parts: want}, {UID: uid("User", "2"), Parts: want},
					{UID: uid("User", "3"), Parts: &facts.Parts{Parents: true}}, {UID: uid("User", "4"), Parts: &facts.Parts{Parents: true}},
				}}
				found := must(sqlplan.New(store.Mapping(s)).Fetch(t.Context(), explainer{t, store.DB()}, query))(t)
				for i, friend := range []string{"1998", "5001"} {
					friends, _ := found[i].Attrs.Get("friends")
					if whole := found[i].Known.Field("friends").All; !types.NewSet(uid("User", friend)).Equal(friends) || whole != (i == 1) || !found[i].Answers(want) {
						t.Errorf("%v has the friends %v, whole = %v", found[i].UID, friends, whole)
					}
				}
			})
		})
	}
}

func TestOneTripReachesValuesThatOnlyTheDatabaseKnows(t *testing.T) {
	db := databases.New(t, "postgres")
	createPeople(t, db, "int")
	db.Exec(t, `CREATE TABLE documents (id text PRIMARY KEY, owner text, meta jsonb, labels jsonb);
		INSERT INTO documents VALUES ('even', '1001', '{"by \"me\"": 7}', '{"a": {"type": "User", "id": "8"}}'), ('odd', '1002', '{"by \"me\"": "none"}', NULL)`)
	const schema = `entity User in [User] { boss: User, level: Long, friends: Set<User> };
		entity Document { owner: User, meta: { "by \"me\"": User } } tags User; action view appliesTo { principal: User, resource: Document };`
	config := configOf(t, db, idMapping+"\nDocument: {table: documents, id: id, attrs: {owner: owner, meta: meta}, tags: labels}")
	var r *testenv.Proxy
	r, config.DSN = testenv.StartProxy(t, db.DSN)
	for _, condition := range []string{
		`principal.friends.contains(resource.owner.boss)`,
		`resource.meta["by \"me\""] has level && resource.meta["by \"me\""].boss.level == 8`,
		`resource.hasTag("a") && resource.getTag("a").level == 8`,
	} {
		bundle := parse(t, schema, "permit (principal, action, resource) when { "+condition+" };")
		e := newEngine(t, bundle, open(t, config, bundle.Schema()))
		for _, document := range []string{"even", "odd"} {
			trips, received := r.During(func() {
				if got := must(e.Authorize(t.Context(), view("1", document)))(t); got.Allow != (document == "even") || len(got.Errors) > 0 {
					t.Errorf("%s, on %s: got %+v", condition, document, got)
				}
			})
			if trips != 1 || received > 2000 {
				t.Errorf("%s, on %s: %d round trips and %d bytes", condition, document, trips, received)
			}
		}
	}
}

func TestReadsOnlyTheColumnsThatAreNeeded(t *testing.T) {
	db := databases.New(t, "postgres")
	role := "reader_" + strconv.Itoa(testenv.FreePort(t))
	db.Exec(t, plainTable+fmt.Sprintf("; ALTER TABLE documents ADD extra int; CREATE ROLE %s LOGIN; GRANT SELECT (id, lvl) ON documents TO %[1]s", role))
	config := configOf(t, db, strings.Replace(plainMapping, "{none: true}", "extra", 1))
	config.DSN = strings.Replace(config.DSN, "postgres@", role+"@", 1)
	bundle := parse(t, plainSchema, plainPolicy)
	store := open(t, config, bundle.Schema())
	e := newEngine(t, bundle, store)
	if got := must(e.Authorize(t.Context(), view("any", "1")))(t); !got.Allow {
		t.Errorf("got %+v", got)
	}
	_, err := store.Load(t.Context(), []types.EntityUID{uid("Document", "1")})
	wantError(t, err, "permission denied")

	db.Exec(t, "ALTER TABLE documents ENABLE ROW LEVEL SECURITY")
	_, err = e.Authorize(t.Context(), view("any", "1"))
	wantError(t, err, "row-level security")
}

func TestMoreStatementsThanAConnectionKeeps(t *testing.T) {
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, plainTable)
		config := configOf(t, db, plainMapping)
		config.MaxConnections = 1
		store, _ := adapt.From(open(t, config, parse(t, plainSchema, "").Schema())).(*sqlread.Source)
		for i := range 400 {
			if rows := must(sqldb.Query(t.Context(), store.DB(), fmt.Sprintf("SELECT %d", i%200)))(t); rows[0][0].Int != int64(i%200) {
				t.Fatalf("statement %d gave %v", i, rows)
			}
		}
		if db.Kind == "postgres" {
			if kept := must(sqldb.Query(t.Context(), store.DB(), "SELECT count(*) FROM pg_prepared_statements"))(t)[0][0].Int; kept > 130 {
				t.Errorf("the server keeps %d statements", kept)
			}
		}
		if _, err := sqldb.Query(t.Context(), store.DB(), "DELETE FROM documents"); err == nil {
			t.Error("the source's connection can write")
		}
	})
}

func TestKeepsNothingInASessionBehindAPooler(t *testing.T) {
	db := databases.New(t, "postgres")
	db.Exec(t, plainTable)
	config := configOf(t, db, plainMapping)
	var r *testenv.Proxy
	r, config.DSN = testenv.StartProxy(t, db.DSN)
	config.Pooler, config.MaxConnections = true, 1
	bundle := parse(t, plainSchema, plainPolicy)
	opened := open(t, config, bundle.Schema())
	e := newEngine(t, bundle, opened)
	if trips, _ := r.During(func() {
		if got := must(e.Authorize(t.Context(), fresh(view("any", "1"))))(t); !got.Allow {
			t.Errorf("got %+v", got)
		}
	}); trips != 1 {
		t.Errorf("%d round trips", trips)
	}
	store, _ := adapt.From(opened).(*sqlread.Source)
	row := must(sqldb.Query(t.Context(), store.DB(),
		"SELECT (SELECT count(*) FROM pg_prepared_statements), setting, reset_val FROM pg_settings WHERE name = 'statement_timeout'"))(t)[0]
	if row[0].Int != 0 || row[1].Text != "5000" || row[2].Text != "0" {
		t.Errorf("prepared statements, the timeout and the session's own timeout are %v", row)
	}
}
