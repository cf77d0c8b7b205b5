package sqlsource_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

const (
	foldersSchema = `entity User, Org; entity Folder in [Folder, Org]; entity Doc in [Folder] { owner: User, folder: Folder, level: Long };`
	foldersTables = `CREATE TABLE folders (id int PRIMARY KEY, parent_id int, org_id int); CREATE INDEX by_parent ON folders (parent_id);
		CREATE TABLE docs (id int PRIMARY KEY, owner_id int NOT NULL, folder_id int, level int NOT NULL); CREATE INDEX by_folder ON docs (folder_id);`
	foldersMapping = `{Folder: {table: folders, id: id, parents: [{type: Folder, column: parent_id}, {type: Org, column: org_id}]},
		Doc: {table: docs, id: id, attrs: {owner: owner_id, folder: folder_id, level: level}, parents: [{type: Folder, column: folder_id}]}}`
)

func (a *app) explained() engine.Query {
	query := a.query()
	query.Explain = true
	return query
}

// repeated fills the format with each number from 1 to n.
func repeated(format string, n int, separator string) string {
	texts := make([]string, n)
	for i := range texts {
		texts[i] = fmt.Sprintf(format, i+1)
	}
	return strings.Join(texts, separator)
}

func hasCode(err error, code engine.Code) bool {
	failure, is := errors.AsType[*engine.Error](err)
	return is && failure.Code == code
}

func TestManyTermsMakeOneWalk(t *testing.T) {
	const terms = 300
	onEach(t, func(t *testing.T, db *testenv.Database) {
		withoutJIT(t, db)
		db.Exec(t, foldersTables+`INSERT INTO folders VALUES (200, NULL, NULL), (-1, 200, NULL), (-2, -1, NULL), (-3, NULL, 7), (-4, -3, NULL);
			INSERT INTO docs VALUES (1, 1, -2, 1), (2, 1, -4, 1), (3, 1, 200, 9), (4, 1, -9, 1)`)
		for policies, want := range map[string]string{
			repeated(`permit (principal, action, resource in Folder::"%d");`, terms, ""):                             "1 3",
			repeated(`permit (principal, action, resource in Org::"%d");`, terms, ""):                                "2",
			repeated(`permit (principal, action, resource in Folder::"%d") when { resource.level < 5 };`, terms, ""): "1",
			permitAll + repeated(`forbid (principal, action, resource in Folder::"%d");`, terms, ""):                 "2 4",
			when(repeated(`resource.folder in Folder::"%d"`, terms, " || ")):                                         "1 3",
		} {
			a := newApp(t, db, foldersSchema, policies, foldersMapping, engine.Options{})
			a.expect(t, want, "list", "filter")
			// A second one may find the rows on which the policies read bad data.
			if sql := must(a.engine.Filter(t.Context(), a.query(), engine.FilterOptions{}))(t).SQL; strings.Count(sql, "RECURSIVE") > 2 {
				t.Errorf("%.100s makes %.2000s", policies, sql)
			}
		}
	})
}

func TestTooLargeAStatementIsRefused(t *testing.T) {
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, foldersTables)
		policies := repeated(`permit (principal, action, resource in Folder::"%d") when { resource.level == %[1]d };`, 300, "")
		a := newApp(t, db, foldersSchema, policies, foldersMapping, engine.Options{})
		for _, route := range []string{"list", "filter"} {
			if _, err := a.allowed(t, route); !hasCode(err, engine.OverLimit) || !strings.Contains(err.Error(), "walks of a hierarchy, and the limit is") {
				t.Errorf("%s: got %v", route, err)
			}
		}
	})
}

func TestAlternativesAreWrittenOnce(t *testing.T) {
	db := databases.New(t, "postgres")
	db.Exec(t, foldersTables)
	a := newApp(t, db, foldersSchema, when(`resource.owner == principal || resource.level > 3 || resource.level < 0`), foldersMapping, engine.Options{})
	const want = `("docs"."owner_id" = $1::int8 OR "docs"."level" > $2::int8 OR "docs"."level" < $3::int8)`
	if sql := must(a.engine.Filter(t.Context(), a.query(), engine.FilterOptions{}))(t).SQL; sql != want {
		t.Errorf("got %s", sql)
	}
}

func TestThePlanFollowsWhatTheUserMaySee(t *testing.T) {
	onEach(t, func(t *testing.T, db *testenv.Database) {
		// User 1 owns the first half, user 2 the second, and user 3 a row in each thousand.
		db.Exec(t, foldersTables+`CREATE INDEX by_owner ON docs (owner_id); CREATE TABLE n (i int); INSERT INTO n VALUES `+repeated("(%d - 1)", 100, ", ")+`;
			INSERT INTO docs SELECT a.i * 100 + b.i, CASE WHEN b.i = 0 AND a.i % 10 = 0 THEN 3 WHEN a.i < 50 THEN 1 ELSE 2 END, 1, 1 FROM n a, n b`)
		for _, policies := range []string{when("resource.owner == principal"), permitAll + "forbid (principal, action, resource) unless { resource.owner == principal };"} {
			a := newApp(t, db, foldersSchema, policies, foldersMapping, engine.Options{})
			for _, c := range []struct {
				user, plan, first string
				count, statements int
			}{{"1", "scan", "1", 100, 3}, {"2", "known side", "5001", 100, 5}, {"3", "known side", "0", 10, 2}} {
				a.user = c.user
				list := must(a.engine.List(t.Context(), a.explained(), engine.Page{}))(t)
				if list.Plan.Name != c.plan || len(list.Plan.Statements) != c.statements || len(list.UIDs) != c.count || string(list.UIDs[0].ID) != c.first {
					t.Errorf("user %s gets %d from %v by %+v", c.user, len(list.UIDs), list.UIDs[:1], list.Plan)
				}
			}
		}
	})
}

func TestAScanWalksUpWhereATreeIsLargerThanItsRows(t *testing.T) {
	for name, c := range map[string]struct{ id, parents string }{
		"integers":     {"int", "column: parent_id"},
		"text":         {`varchar(9) COLLATE "C"`, "column: parent_id"},
		"a join table": {"bigint", "table: nests, from: child, value: parent"},
	} {
		t.Run(name, func(t *testing.T) {
			// Folders 1 and 2 each head a chain of 50, and 1 is in a cycle. Folder 60 has no row, which cuts its chain.
			db := databases.New(t, "postgres")
			db.Exec(t, strings.ReplaceAll(`CREATE TABLE folders (id ID PRIMARY KEY, parent_id ID); CREATE INDEX ON folders (parent_id);
				INSERT INTO folders SELECT n, CASE WHEN n > 2 THEN n - 2 WHEN n = 1 THEN 99 END FROM generate_series(1, 100) n WHERE n <> 60;
				CREATE TABLE nests AS SELECT id AS child, parent_id AS parent FROM folders; INSERT INTO nests VALUES ('60', '58'), ('90', '7');
				CREATE INDEX ON nests (child); CREATE INDEX ON nests (parent);
				CREATE TABLE docs (id int PRIMARY KEY, owner_id int NOT NULL, folder_id ID, level int NOT NULL); CREATE INDEX ON docs (folder_id);
				INSERT INTO docs SELECT n, 1, nullif(104 - n % 104, 5), n % 9 FROM generate_series(1, 160) n`, "ID", c.id))
			mapping := strings.Replace(foldersMapping, "column: parent_id}, {type: Org, column: org_id", c.parents, 1)
			for _, policies := range []string{
				when(`resource.level == 0 || resource in Folder::"1"`),
				when(`resource.level == 0 || resource in Folder::"2"`),
				when(`resource.level < 8`) + `forbid (principal, action, resource in Folder::"1");`,
			} {
				a := newApp(t, db, foldersSchema, policies, mapping, engine.Options{})
				var want, got []types.EntityUID
				for n := range 160 {
					request := a.query().Request
					request.Resource = types.NewEntityUID("Doc", types.String(fmt.Sprint(n+1)))
					if must(a.engine.Authorize(t.Context(), request))(t).Allow {
						want = append(want, request.Resource)
					}
				}
				climbs := 0
				for page := (engine.Page{Limit: 1}); ; {
					list := must(a.engine.List(t.Context(), a.explained(), page))(t)
					if strings.Contains(fmt.Sprint(list.Plan.Statements), "COALESCE") {
						climbs++
					}
					if got, page.Cursor = append(got, list.UIDs...), list.Cursor; page.Cursor == "" {
						break
					}
				}
				if !slices.Equal(got, want) || climbs == 0 {
					t.Errorf("%s: with %d bounded walks, got %v, want %v", policies, climbs, got, want)
				}
			}
		})
	}
}

func TestATimeoutSaysWhatToLookAt(t *testing.T) {
	db := databases.New(t, "postgres")
	db.Exec(t, foldersTables)
	bundle := parse(t, foldersSchema+"action view appliesTo { principal: User, resource: Doc };", when("resource.owner == principal"))
	from := open(t, configOf(t, db, foldersMapping), bundle.Schema())
	e := must(engine.New(bundle, from, engine.Options{Limits: engine.Limits{Timeout: 100 * time.Millisecond}}))(t)
	lock := must(db.DB.BeginTx(t.Context(), nil))(t)
	defer func() { _ = lock.Rollback() }()
	must(lock.ExecContext(t.Context(), "LOCK docs"))(t)
	_, err := e.List(t.Context(), (&app{user: "1"}).query(), engine.Page{})
	wantError(t, err, "`Doc` in table `docs` timed out", "`timeout` is 100ms", "docs (owner_id)", "shingle check")
	if !hasCode(err, engine.Timeout) || !errors.Is(err, context.DeadlineExceeded) || strings.Contains(err.Error(), "context deadline") {
		t.Errorf("got %v", err)
	}
}

func TestBadDataCountsInAnOperandWhoseValueIsKnown(t *testing.T) {
	db := databases.New(t, "sqlite")
	db.Exec(t, foldersTables+"INSERT INTO docs VALUES (1, 1, 1, 1), (2, 1, NULL, 1), (3, 1, NULL, 1), (4, 1, NULL, 1)")
	for _, rest := range []string{"2", "resource.level + 1"} {
		policies := when(`(if resource has folder && resource is User then 0 else 1) < ` + rest)
		newApp(t, db, foldersSchema, policies, foldersMapping, engine.Options{}).expect(t, "1")
	}
}

// MariaDB turns such an EXISTS into an IN, and would look its result up by the tenant's collation.
func TestTenantsThatLookAlikeShareNoResult(t *testing.T) {
	db := databases.New(t, "mysql")
	db.Exec(t, `CREATE TABLE users (tenant varchar(9), id int, trusted bool NOT NULL, PRIMARY KEY (tenant, id)); INSERT INTO users VALUES ('a', 1, true), ('b', 1, true);
		CREATE TABLE docs (id int PRIMARY KEY, tenant varchar(9) NOT NULL, owner int NOT NULL, size int NOT NULL);
		INSERT INTO docs VALUES (1, 'a', 1, 0), (2, 'A', 1, 0), (3, 'B', 1, 0), (4, 'b', 1, 0)`)
	newApp(t, db, "entity User { trusted: Bool }; entity Doc { owner: User, size: Long };", when("resource.size > 0 || resource.owner.trusted"),
		"{User: {table: users, id: [tenant, id], attrs: {trusted: trusted}}, Doc: {table: docs, id: id, attrs: {owner: [tenant, owner], size: size}}}",
		engine.Options{}).expect(t, "1 4")
}

func TestSQLiteListsBlobsAndNumbersAmongText(t *testing.T) {
	db := databases.New(t, "sqlite")
	db.Exec(t, `CREATE TABLE docs (id PRIMARY KEY, owner_id int NOT NULL); CREATE INDEX by_owner ON docs (owner_id);
		INSERT INTO docs VALUES ('1', 1), (CAST('a' AS BLOB), 1), ('b', 1), (9, 1), (10, 1), ('c', 2)`)
	a := newApp(t, db, "entity User; entity Doc { owner: User };", when("resource.owner == principal"), "{Doc: {table: docs, id: id, attrs: {owner: owner_id}}}", engine.Options{})
	if got := must(listed(t, a.engine, a.query()))(t); !slices.Equal(got, []types.String{"1", "10", "9", "a", "b"}) {
		t.Errorf("got %q", got)
	}
}

func TestPostgresPagesByTheIndexOfTheID(t *testing.T) {
	for _, c := range []struct{ columns, id, first, second string }{
		{"id uuid PRIMARY KEY", "id", "'00000000-0000-0000-0000-000000000001'", "'00000000-0000-0000-0000-000000000002'"},
		{`id varchar(9) COLLATE "C" PRIMARY KEY`, "id", "'a'", "'b'"},
		{"tenant text, id int, PRIMARY KEY (tenant, id)", "[tenant, id]", "'a', 1", "'a', 2"},
	} {
		db := databases.New(t, "postgres")
		db.Exec(t, fmt.Sprintf("CREATE TABLE docs (%s); INSERT INTO docs VALUES (%s), (%s)", c.columns, c.first, c.second))
		a := newApp(t, db, "entity User, Doc;", permitAll, "{Doc: {table: docs, id: "+c.id+"}}", engine.Options{})
		first := must(a.engine.List(t.Context(), a.query(), engine.Page{Limit: 1}))(t)
		statement := must(a.engine.List(t.Context(), a.explained(), engine.Page{Cursor: first.Cursor}))(t).Plan.Statements[0]
		session := newSession(t, db)
		must(session.ExecContext(t.Context(), "SET enable_seqscan = off; SET enable_bitmapscan = off"))(t)
		plan := fmt.Sprint(must(selectIDs(t, session, "EXPLAIN "+statement.SQL, statement.Args))(t))
		if discard(session); strings.Contains(plan, "Sort") || !strings.Contains(plan, "Index Cond") {
			t.Errorf("%s: %s", c.columns, plan)
		}
	}
}

func TestAnIndexOnAnArrayFindsItsRows(t *testing.T) {
	db := databases.New(t, "postgres")
	db.Exec(t, `CREATE TABLE docs (id int PRIMARY KEY, readers smallint[] NOT NULL); CREATE INDEX ON docs USING gin (readers);
		INSERT INTO docs VALUES (1, '{1, 2}'), (2, '{2}'), (3, '{}'), (4, '{3}')`)
	a := newApp(t, db, "entity User; entity Doc { readers: Set<User> };", when(`resource.readers.containsAny([principal, User::"3", User::"65538"])`),
		"{Doc: {table: docs, id: id, attrs: {readers: readers}}}", engine.Options{})
	a.expect(t, "1 4")
	if plan := must(a.engine.List(t.Context(), a.explained(), engine.Page{}))(t).Plan; plan.Name != "known side" {
		t.Errorf("got %+v", plan)
	}
}

func TestMariaDBListsDecimalIDsWithTheirZeros(t *testing.T) {
	db := databases.New(t, "mysql")
	db.Exec(t, `CREATE TABLE docs (id decimal(3,0) zerofill PRIMARY KEY, a int NOT NULL, b int NOT NULL, KEY (a), KEY (b));
		INSERT INTO docs VALUES (1, 1, 1), (2, 1, 0), (3, 0, 0), (10, 0, 1), (100, 1, 0)`)
	newApp(t, db, `entity User; entity Doc { a: User, b: User };`, when("resource.a == principal || resource.b == principal"),
		`{Doc: {table: docs, id: id, attrs: {a: a, b: b}}}`, engine.Options{}).expect(t, "001 002 010 100", "list")
}
