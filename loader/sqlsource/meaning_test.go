package sqlsource_test

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func TestLookalikesDoNotShareASubquerysResult(t *testing.T) {
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, `CREATE TABLE projects (id int PRIMARY KEY); CREATE TABLE locks (project int NOT NULL, label varchar(9) NOT NULL);
			CREATE TABLE docs (id int PRIMARY KEY, project int NOT NULL, label varchar(9) NOT NULL);
			INSERT INTO projects VALUES (1); INSERT INTO locks VALUES (1, 'pii');
			INSERT INTO docs VALUES (1, 1, 'PII'), (2, 1, 'pii'), (3, 1, 'pii '), (4, 1, 'píi')`)
		newApp(t, db, `entity User; entity Project { locked: Set<String> }; entity Doc { project: Project, label: String };`,
			allBut(`resource.project.locked.contains(resource.label)`),
			`{Project: {table: projects, id: id, attrs: {locked: {table: locks, from: project, value: label}}},
			  Doc: {table: docs, id: id, attrs: {project: project, label: label}}}`, engine.Options{}).expect(t, "1 3 4")
	})
}

func TestAJSONStringLosesItsQuotesForAUserOfSomeColumns(t *testing.T) {
	db := databases.New(t, "mysql")
	db.Exec(t, `CREATE TABLE docs (id int PRIMARY KEY, label json, plain longtext COLLATE utf8mb4_bin, other json);
		INSERT INTO docs VALUES (1, '"secret"', '"a"', '1'), (2, '"open"', '"a"', '1');
		CREATE OR REPLACE USER narrow@localhost; GRANT SELECT (id, label, plain), INSERT (other) ON docs TO narrow@localhost`)
	db.DSN = strings.Replace(db.DSN, "root@", "narrow@", 1)
	newApp(t, db, `entity User; entity Doc { label: String, plain: String };`, allBut(`resource.label == "secret" && resource.plain == "\"a\""`),
		`{Doc: {table: docs, id: id, attrs: {label: label, plain: plain}}}`, denying).expect(t, "2", "authorize", "fresh", "list")
}

func TestAFilterReachesTheBottomOfADeepTree(t *testing.T) {
	for name, c := range map[string]struct {
		key, limit string
		depth      int
	}{"integer ids": {"int", "DEFAULT", 1100}, "text ids": {"varchar(9)", "20", 150}} {
		t.Run(name, func(t *testing.T) {
			db := databases.New(t, "mysql")
			db.Exec(t, `SET GLOBAL max_recursive_iterations = `+c.limit)
			defer db.Exec(t, `SET GLOBAL max_recursive_iterations = DEFAULT`)
			db.Exec(t, fmt.Sprintf(`CREATE TABLE folders (id %s PRIMARY KEY, parent %[1]s, KEY (parent)); CREATE TABLE docs (id int PRIMARY KEY, folder %[1]s);
				INSERT INTO folders SELECT seq, seq - 1 FROM seq_1_to_%d; INSERT INTO docs VALUES (1, %[2]d), (2, 5000), (3, 2)`, c.key, c.depth))
			a := newApp(t, db, `entity User; entity Folder in [Folder]; entity Doc in [Folder];`, allBut(`resource in Folder::"1"`),
				`{Folder: {table: folders, id: id, parents: [{type: Folder, column: parent}]}, Doc: {table: docs, id: id, parents: [{type: Folder, column: folder}]}}`,
				engine.Options{})
			a.expect(t, "2", "list", "filter")

			db.Exec(t, `SET GLOBAL max_recursive_iterations = 10`)
			_, err := a.allowed(t, "filter")
			wantError(t, err, "max_recursive_iterations")
		})
	}
}

func TestADeletedRowDoesNotSpeakForALiveOne(t *testing.T) {
	const entities, policies = `entity User; entity Doc { public: Bool };`, permitWhen + `{ resource.public };`
	const rows = `INSERT INTO docs VALUES (1, false, false), (2, true, false); INSERT INTO %s VALUES (1, true, true), (2, true, true)`
	mapping := func(where string) string {
		return fmt.Sprintf(`{Doc: {table: docs, id: id, where: %q, attrs: {public: public}}}`, where)
	}
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, `CREATE TABLE docs (id int, public boolean, gone boolean); `+fmt.Sprintf(rows, "docs"))
		newApp(t, db, entities, policies, mapping("NOT gone"), engine.Options{}).expect(t, "2")
	})
	db := databases.New(t, "postgres")
	db.Exec(t, `CREATE TABLE docs (id int PRIMARY KEY, public boolean NOT NULL, gone boolean NOT NULL); CREATE TABLE old () INHERITS (docs);
		CREATE FUNCTION live(docs) RETURNS boolean LANGUAGE sql AS 'SELECT NOT $1.gone'; `+fmt.Sprintf(rows, "old"))
	for _, where := range []string{"NOT gone", "live(docs) AND id > 0", "tableoid <> 'old'::regclass"} {
		newApp(t, db, entities, policies, mapping(where), engine.Options{}).expect(t, "2")
	}
}

func TestHasOnAColumnOfTheWrongTypeAllowsNothing(t *testing.T) {
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, `CREATE TABLE docs (id int PRIMARY KEY, word varchar(9), doc json);
			INSERT INTO docs VALUES (1, 'x', '1'), (2, NULL, 'null'), (3, NULL, '"1"'), (4, NULL, NULL)`)
		const entities = `entity User; entity Doc { level?: Long };`
		newApp(t, db, entities, permitWhen+`{ resource has level };`, `{Doc: {table: docs, id: id, attrs: {level: doc}}}`, engine.Options{}).expect(t, "1")
		for _, policies := range []string{permitWhen + `{ resource has level };`, permitAll + permitWhen + `{ resource has level && principal == User::"2" };`} {
			a := newApp(t, db, entities, policies, `{Doc: {table: docs, id: id, attrs: {level: word}}}`, engine.Options{})
			for _, route := range []string{"list", "filter"} {
				_, err := a.allowed(t, route)
				wantError(t, err, "level")
			}
		}
	})
}

func TestRowsOfTwoTenantsWithOneIDAreBadData(t *testing.T) {
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, `CREATE TABLE docs (tenant varchar(9), id int, PRIMARY KEY (tenant, id)); CREATE TABLE guests (tenant varchar(9), doc int, who int);
			INSERT INTO docs VALUES ('acme', 1), ('zeta', 1), ('zeta', 2); INSERT INTO guests VALUES ('zeta', 1, 1), ('zeta', 2, 1)`)
		const entities, policies = `entity User; entity Doc { guests: Set<User> };`, permitWhen + `{ resource.guests.contains(principal) };`
		a := newApp(t, db, entities, policies, `{Doc: {table: docs, id: id, attrs: {guests: {table: guests, from: doc, value: who}}}}`, engine.Options{})
		a.expect(t, "2")
		_, err := a.engine.Authorize(t.Context(), engine.Request{Principal: uid("User", "1"), Action: uid("Action", "view"), Resource: uid("Doc", "1")})
		wantError(t, err, "its key is (tenant, id)")

		// A table of memberships has several rows for one entity by design.
		db.Exec(t, `CREATE TABLE members (id int, who int, PRIMARY KEY (id, who)); INSERT INTO members VALUES (1, 1), (1, 2), (2, 2)`)
		newApp(t, db, entities, policies, `{Doc: {table: members, id: id, attrs: {guests: {table: members, from: id, value: who}}}}`, engine.Options{}).
			expect(t, "1", "authorize", "list")
	})
}

func TestValuesKeepAllTheirDigits(t *testing.T) {
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, `CREATE TABLE docs (id int PRIMARY KEY, owner bigint, size bigint);
			INSERT INTO docs VALUES (1, 9007199254740992, 9007199254740993), (2, 9007199254740993, 9007199254740993), (3, 9007199254740993, 9007199254740992)`)
		a := newApp(t, db, `entity User; entity Doc { owner: User, size: Long };`, permitWhen+`{ resource.owner == principal && resource.size > 9007199254740992 };`,
			`{Doc: {table: docs, id: id, attrs: {owner: owner, size: size}}}`, engine.Options{})
		a.user = "9007199254740993"
		a.expect(t, "2")
	})
}

func TestTimesAreExactToTheMillisecond(t *testing.T) {
	db := databases.New(t, "postgres")
	db.Exec(t, `CREATE TABLE docs (id int, at timestamptz, day date)`)
	var conditions []string
	for i, at := range []string{"2004-01-10T13:37:04.002Z", "2039-03-01T00:00:00.002Z", "1969-12-31T23:59:59.999Z", "9999-12-31T23:59:59.001Z"} {
		db.Exec(t, fmt.Sprintf(`INSERT INTO docs VALUES (%d, '%s', '%s')`, i+1, at, at[:10]))
		conditions = append(conditions, fmt.Sprintf(`resource.at == datetime(%q) && resource.day == datetime(%q)`, at, at[:10]))
	}
	db.Exec(t, `DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET timezone = %L', current_database(), 'Asia/Kathmandu'); END $$`)
	newApp(t, db, `entity User; entity Doc { at: datetime, day: datetime };`, permitWhen+"{ "+strings.Join(conditions, " || ")+" };",
		`{Doc: {table: docs, id: id, attrs: {at: at, day: day}}}`, engine.Options{}).expect(t, "1 2 3 4")
}

func TestCitextNeedsNoPrivilegeOnItsSchema(t *testing.T) {
	db := databases.New(t, "postgres")
	db.Exec(t, `CREATE SCHEMA ext; CREATE EXTENSION citext SCHEMA ext; CREATE COLLATION ext.plain FROM "C";
		CREATE TABLE docs (id text COLLATE ext.plain PRIMARY KEY, owner ext.citext); INSERT INTO docs VALUES (1, 'ann'), (2, 'Ann');
		CREATE ROLE only_selects LOGIN; GRANT SELECT ON docs TO only_selects`)
	t.Cleanup(func() { db.Exec(t, `DROP OWNED BY only_selects; DROP ROLE only_selects`) })
	db.DSN = strings.Replace(db.DSN, "postgres@", "only_selects@", 1)
	a := newApp(t, db, `entity User; entity Doc { owner: User };`, permitWhen+`{ resource.owner == principal };`,
		`{Doc: {table: docs, id: id, attrs: {owner: owner}}}`, engine.Options{})
	a.user = "ann"
	a.expect(t, "1")
}

func TestALongChainStaysShallow(t *testing.T) {
	terms := make([]string, 600)
	for i := range terms {
		terms[i] = fmt.Sprintf("resource.size == %d", i)
	}
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, `CREATE TABLE docs (id int PRIMARY KEY, size int, lvl int); INSERT INTO docs VALUES (1, 599, 0), (2, 600, 1), (3, NULL, 1), (4, 600, NULL)`)
		a := newApp(t, db, `entity User; entity Doc { size: Long, level: Long };`, permitWhen+"{ "+strings.Join(terms, " || ")+" || resource.level == 1 };",
			`{Doc: {table: docs, id: id, attrs: {size: size, level: lvl}}}`, engine.Options{})
		if db.Kind == "postgres" { // Compiling so long a filter would take most of the test's time.
			db.Exec(t, `DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET jit = off', current_database()); END $$`)
		}
		a.expect(t, "1 2", "authorize", "list", "filter")
		if db.Kind != "sqlite" {
			return
		}
		// The system's own SQLite is often older than the one that is built in.
		shell := exec.Command(testenv.Program(t, "sqlite3", "install SQLite's shell (Debian: sqlite3)"), db.DSN)
		filter := must(a.engine.Filter(t.Context(), a.query(), engine.FilterOptions{}))(t)
		var statement strings.Builder
		statement.WriteString("SELECT group_concat(id) FROM docs WHERE " + filter.Pieces[0])
		for i, value := range filter.Values {
			statement.WriteString("'" + value + "'" + filter.Pieces[i+1])
		}
		shell.Stdin = strings.NewReader(statement.String())
		if output, err := shell.CombinedOutput(); err != nil || string(output) != "1,2\n" {
			t.Errorf("sqlite3 gives %.200s, %v", output, err)
		}
	})
}
