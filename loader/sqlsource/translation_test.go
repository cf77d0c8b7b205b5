package sqlsource_test

import (
	"fmt"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader"
)

// sample is a table of documents that differ in one column, v.
type sample struct {
	db       *testenv.Database
	declared string
	from     loader.Store
	cells    map[types.String]string
	ids      []types.String
	options  engine.Options
	query    engine.Query
}

// newSample makes a row for each cell that the column takes. doc declares a Doc, and place maps that to the column.
func newSample(t *testing.T, db *testenv.Database, column, doc, place string, cells []string) *sample {
	t.Helper()
	s := &sample{db: db, cells: map[types.String]string{}, options: engine.Options{Limits: engine.Limits{Timeout: time.Minute}}}
	s.declared = `entity Mode enum ["a", "b"]; entity User { level: Long }; entity Doc ` + doc + `; action view appliesTo { principal: User, resource: Doc };`
	s.query = engine.Query{Request: engine.Request{Principal: uid("User", "1"), Action: uid("Action", "view"), Resource: uid("Doc", "")}, UnknownResource: true}
	db.Exec(t, `DROP TABLE IF EXISTS docs; DROP TABLE IF EXISTS users; CREATE TABLE docs (id int PRIMARY KEY, v `+column+`);
		CREATE TABLE users (id int PRIMARY KEY, level int NOT NULL); INSERT INTO users VALUES (0, 0), (1, 1), (2, 9); INSERT INTO docs VALUES (0, NULL)`)
	parameter := sqldialect.Named(db.Kind).Placeholder(1)
	if db.Kind == "postgres" {
		parameter += "::text::" + column
	}
	withoutJIT(t, db)
	s.ids = []types.String{"0"}
	for i, cell := range cells {
		if _, err := db.DB.ExecContext(t.Context(), fmt.Sprintf("INSERT INTO docs VALUES (%d, %s)", i+1, parameter), cell); err == nil {
			id := types.String(strconv.Itoa(i + 1))
			s.cells[id], s.ids = cell, append(s.ids, id)
		}
	}
	config := configOf(t, db, `{User: {table: users, id: id, attrs: {level: level}}, Doc: {table: docs, id: id, `+place+`}}`)
	config.StatementTimeout = time.Minute
	s.from = open(t, config, parse(t, s.declared, "").Schema())
	return s
}

// withoutJIT saves the time that Postgres would spend compiling, since it takes a table that was never analysed for a large one.
func withoutJIT(t *testing.T, db *testenv.Database) {
	t.Helper()
	if db.Kind == "postgres" {
		db.Exec(t, `DO $$ BEGIN EXECUTE format('ALTER DATABASE %I SET jit = off', current_database()); END $$`)
	}
}

// agree checks that filter and list give the rows that authorize allows, under a permit and under a forbid with each condition.
func (s *sample) agree(t *testing.T, conditions ...string) {
	t.Helper()
	for _, condition := range conditions {
		if holds, fails := s.agreeOn(t, permitWhen+"{ "+condition+" };"), s.agreeOn(t, allBut(condition)); holds == 0 || fails == 0 {
			t.Errorf("%s tells no rows apart: it holds for %d, and not for %d", condition, holds, fails)
		}
	}
}

// agreeOn returns how many rows the policies allow.
func (s *sample) agreeOn(t *testing.T, policies string) int {
	t.Helper()
	e := must(engine.New(parse(t, s.declared, policies), s.from, s.options))(t)
	want, _ := authorized(t, e, s.query, s.ids)
	filter := must(e.Filter(t.Context(), s.query, engine.FilterOptions{}))(t)
	if text := strings.Join(filter.Pieces, ""); strings.Contains(text, "?") {
		t.Errorf("%s: a driver would find a placeholder in %s", policies, text)
	}
	byList := []types.String{}
	for _, uid := range must(e.List(t.Context(), s.query, engine.Page{Limit: 1000}))(t).UIDs {
		byList = append(byList, uid.ID)
	}
	routes := map[string][]types.String{"list": byList, "filter": must(filtered(t, e, s.db, s.query))(t)}
	if s.db.Kind == "sqlite" && !strings.Contains(s.declared, "{ f: ipaddr }") { // That is too deep for the parser before 3.46.
		routes["sqlite3"] = inSQLiteShell(t, s.db, filter)
	}
	for route, got := range routes {
		for _, id := range s.ids {
			if route == "sqlite3" && strings.Contains(s.cells[id], `\u0000`) && !slices.Contains(got, id) {
				continue
			}
			if allowed := slices.Contains(want, id); allowed != slices.Contains(got, id) {
				t.Errorf("%s\nrow %s, %.200q: authorize allows it: %t; %s gives it: %t", policies, id, s.cells[id], allowed, route, !allowed)
			}
		}
	}
	return len(want)
}

// inSQLiteShell runs a filter in the system's own SQLite, which is often older than the one that is built in.
func inSQLiteShell(t *testing.T, db *testenv.Database, filter engine.Filter) (ids []types.String) {
	t.Helper()
	var statement strings.Builder
	statement.WriteString("SELECT id FROM docs WHERE " + filter.Pieces[0])
	for i, value := range filter.Values {
		fmt.Fprintf(&statement, "(x'%x' || '')%s", value, filter.Pieces[i+1])
	}
	shell := exec.Command(testenv.Program(t, "sqlite3", "install SQLite's shell (Debian: sqlite3)"), db.DSN)
	shell.Stdin = strings.NewReader(statement.String())
	output, err := shell.CombinedOutput()
	if err != nil {
		t.Errorf("sqlite3 says %.200s", output)
	}
	for id := range strings.FieldsSeq(string(output)) {
		ids = append(ids, types.String(id))
	}
	return ids
}

// onColumns runs a test for each type of column that is given for a kind of database, or with -short for the first.
func onColumns(t *testing.T, columns map[string][]string, test func(t *testing.T, db *testenv.Database, column string)) {
	t.Helper()
	onEach(t, func(t *testing.T, db *testenv.Database) {
		for i, column := range columns[db.Kind] {
			if i > 0 && testing.Short() {
				break
			}
			t.Run(column, func(t *testing.T) { test(t, db, column) })
		}
	})
}

const inV = "attrs: {v: v}"

// words splits a text at white space, and then reads Go's escapes in each word.
func words(text string) []string {
	all := strings.Fields(text)
	for i, word := range all {
		all[i], _ = strconv.Unquote(`"` + word + `"`)
	}
	return all
}

func TestWhatIsRefusedSaysWhy(t *testing.T) {
	for _, c := range []struct {
		kind, column, doc, place, cell, condition, why string
		warnOnly                                       bool
	}{
		{"postgres", "text", "{ v: { a: Long } }", inV, `{"a": 1}`, "resource.v.a == 1", "make the column jsonb", false},
		{"postgres", "json", "{ v: { a: String } }", inV, `{"a": "\u0000"}`, `resource.v.a == "\0"`, "holds a NUL", false},
		{"postgres", "text", "{ v: datetime }", inV, "2026-01-01", `resource.v == datetime("2026-01-01")`, "column `v` is text", false},
		{"sqlite", "json", "{ v: { a: Long } }", inV, `{"a": "1"}`, "resource.v.a != 1", "validate_entities: warn", true},
		{"sqlite", "json", "{ v: { a: datetime } }", inV, `{"a": "2026-01-01"}`, `resource.v.a == datetime("2026-01-01")`, "a datetime inside JSON", false},
		{"sqlite", "json", "tags { a: Long }", "tags: v", `{"k": {"a": 1}}`, `resource.hasTag("k")`, "the tags of `Doc` are records", false},
	} {
		t.Run(c.why, func(t *testing.T) {
			s := newSample(t, databases.New(t, c.kind), c.column, c.doc, c.place, []string{c.cell})
			s.db.Exec(t, "DELETE FROM docs WHERE id = 0")
			e := must(engine.New(parse(t, s.declared, permitWhen+"{ "+c.condition+" };"), s.from, engine.Options{WarnOnly: c.warnOnly}))(t)
			_, err := e.Filter(t.Context(), s.query, engine.FilterOptions{})
			if wantError(t, err, c.why); !isUnanswerable(err) || !strings.Contains(err.Error(), `policy "policy0"`) {
				t.Errorf("got %v", err)
			}
			if ids := must(listed(t, e, s.query))(t); len(ids) != 1 {
				t.Errorf("the list is %q", ids)
			}
		})
	}
}

func TestAListStillAnswersWhereParsingWouldTakeTooMuchSQL(t *testing.T) {
	s := newSample(t, databases.New(t, "sqlite"), "text", "{ v: datetime }", inV, []string{"2030-01-01", "1999-01-01"})
	s.db.Exec(t, "DELETE FROM docs WHERE id = 0")
	var policies strings.Builder
	for year := 2000; year < 2100; year++ {
		fmt.Fprintf(&policies, permitWhen+`{ resource.v == datetime("%d-01-01") };`, year)
		if year == 2030 {
			s.agreeOn(t, policies.String())
		}
	}
	e := newEngine(t, parse(t, s.declared, policies.String()), s.from)
	_, err := e.Filter(t.Context(), s.query, engine.FilterOptions{})
	wantError(t, err, "would make the statement too large")
	if ids := must(listed(t, e, s.query))(t); fmt.Sprint(ids) != "[1]" {
		t.Errorf("the list is %q", ids)
	}
}
