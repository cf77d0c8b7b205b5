package sqldraft_test

import (
	"regexp"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/shingle-authz/shingle/cmd/internal/sqldraft"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

var databases testenv.Databases

func TestMain(m *testing.M) { goleak.VerifyTestMain(databases.Around(m)) }

var (
	enumType  = regexp.MustCompile(`CREATE TYPE ("\w+") AS ENUM (\(.*\));`)
	timestamp = regexp.MustCompile(`\btimestamp(tz)?\b`)
)

// translate turns SQL that is written for Postgres into that of another kind of database.
func translate(kind, sql string) string {
	if kind == "postgres" {
		return sql
	}
	for _, enum := range enumType.FindAllStringSubmatch(sql, -1) {
		sql = strings.Replace(sql, enum[0], "", 1)
		sql = strings.ReplaceAll(sql, enum[1], map[string]string{"mysql": "enum" + enum[2], "sqlite": "text"}[kind])
	}
	sql = strings.ReplaceAll(timestamp.ReplaceAllString(sql, "datetime"), "jsonb", "json")
	if kind == "mysql" {
		sql = strings.NewReplacer(`\`, `\\`).Replace(quotedName.ReplaceAllString(sql, "$1`$2`"))
	}
	return sql
}

// quotedName leaves out the strings of the sample JSON.
var quotedName = regexp.MustCompile(`([^{\[])"(\w+)"`)

// draftOf returns the `entities` block of a draft.
func draftOf(t *testing.T, database *testenv.Database, schemaText string) string {
	t.Helper()
	parsed, err := schema.Parse("app.cedarschema", []byte(schemaText))
	if err != nil {
		t.Fatal(err)
	}
	db, err := sqldb.Open(sqldb.Options{Dialect: sqldialect.Named(database.Kind), DSN: database.DSN})
	if err != nil {
		t.Fatal(err)
	}
	defer db.Close()
	draft, err := sqldraft.Write(t.Context(), db, sqldraft.Input{Schema: parsed})
	if err != nil {
		t.Fatal(err)
	}
	_, entities, _ := strings.Cut(draft.Text, "entities:")
	return strings.ReplaceAll(entities, "\n      ", "\n")
}
