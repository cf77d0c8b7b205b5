package cmd_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/cmd"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

const (
	clinicSchema = `
entity Ward in [Ward];
entity Staff in [Ward] { fullName: String, onCall: Bool, skills: Set<String>, badge?: Long } tags String;
entity Chart { author: Staff, readers: Set<Staff>, address: { city: String }, createdAt: datetime };
entity Invoice { total: Long };
action view appliesTo { principal: Staff, resource: Chart };`
	clinicPolicies = `
@id("reader") permit (principal, action, resource) when { resource.readers.contains(principal) && resource.author.onCall };
@id("ward") permit (principal in Ward::"1", action, resource) when { principal.hasTag("grade") && principal.skills.contains("x-ray") };`
	clinicTables = `
CREATE TABLE wards (id int PRIMARY KEY, parent_id int);
CREATE TABLE employees (number int PRIMARY KEY, full_name text, is_on_call boolean, deleted_at date);
CREATE TABLE postings (who int, ward_id int, PRIMARY KEY (who, ward_id), FOREIGN KEY (who) REFERENCES employees (number));
CREATE TABLE employee_skills (employee_id int, skill varchar(20), PRIMARY KEY (employee_id, skill));
CREATE TABLE employee_tags (employee_id int, name varchar(20), value text, PRIMARY KEY (employee_id, name));
CREATE TABLE charts (id int PRIMARY KEY, author_id int, address_city text, created_at date, FOREIGN KEY (author_id) REFERENCES employees (number));
CREATE TABLE chart_readers (chart_id int, employee_id int);
CREATE TABLE audit (id int PRIMARY KEY);
CREATE TABLE migrations (id int PRIMARY KEY);
INSERT INTO wards VALUES (1, NULL), (2, 1);
INSERT INTO employees VALUES (1, 'a', true, NULL);
INSERT INTO postings VALUES (1, 2);
INSERT INTO employee_skills VALUES (1, 'x-ray');
INSERT INTO employee_tags VALUES (1, 'grade', 'senior');
INSERT INTO charts VALUES (1, 1, 'c', '2026-01-01');
INSERT INTO chart_readers VALUES (1, 1)`
	clinicEntities = `    entities:
      Chart:
        table: charts
        id: id
        attrs:
          address:
            fields:
              city: address_city
          author: author_id
          createdAt: created_at
          readers: { table: chart_readers, from: chart_id, value: employee_id }
      # UNRESOLVED Invoice: no one table with a key has its name or its attributes
      Staff:
        table: employees # CHECK: a foreign key that holds such a reference points at this table
        id: number
        where: "deleted_at IS NULL" # CHECK: the other rows seem to be deleted
        attrs:
          # UNRESOLVED badge: found no column or join table for this Long
          fullName: full_name
          onCall: is_on_call
          skills: { table: employee_skills, from: employee_id, value: skill }
        tags: { table: employee_tags, from: employee_id, value: value, key: name }
        parents: # CHECK: these decide ` + "`in`" + `
          - { type: Ward, table: postings, from: who, value: ward_id }
      Ward:
        table: wards
        id: id
        parents: # CHECK: these decide ` + "`in`" + `
          - { type: Ward, column: parent_id }
`
)

// clinic is a folder with a schema and policies, beside a database.
type clinic struct {
	db  *testenv.Database
	dir string
}

func (c *clinic) write(t *testing.T, name, text string) string {
	t.Helper()
	path := filepath.Join(c.dir, name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// expect runs a command, whose output and error together must hold every part.
func (*clinic) expect(t *testing.T, succeeds bool, args []string, parts ...string) string {
	t.Helper()
	var out bytes.Buffer
	err := cmd.Run(t.Context(), args, nil, &out, &out)
	if err != nil {
		out.WriteString(err.Error())
	}
	for _, part := range parts {
		if !strings.Contains(out.String(), part) || (err == nil) != succeeds {
			t.Errorf("shingle %s: want success = %v and %q, got %v and:\n%s", args[0], succeeds, part, err, &out)
		}
	}
	return out.String()
}

func TestInitAndCheck(t *testing.T) {
	for _, kind := range testenv.DatabaseKinds {
		t.Run(kind, func(t *testing.T) {
			c := &clinic{dir: t.TempDir()}
			if kind == "sqlite" {
				c.db = new(testenv.Databases).New(t, kind)
			} else {
				c.db = testenv.StartDatabaseServer(t, kind).NewDatabase(t)
			}
			c.db.Exec(t, clinicTables)
			c.write(t, "policies.cedar", clinicPolicies)
			draft := c.testInit(t)
			c.testCheck(t, draft)
			c.testFaults(t, draft)
		})
	}
}

func (c *clinic) testInit(t *testing.T) string {
	file := filepath.Join(c.dir, "shingle.yaml")
	args := []string{"init", "--dsn", c.db.DSN, "--schema", c.write(t, "app.cedarschema", clinicSchema)}
	c.expect(t, true, args, clinicEntities, "\nforbid_errors: deny\n", "4 marked CHECK and 2 marked UNRESOLVED")
	c.expect(t, true, append(args, "--output", file), "shingle check")
	c.expect(t, false, append(args, "--output", file), "init replaces nothing")
	c.expect(t, true, []string{"authorize", "--config", file, "--principal", `Staff::"1"`, "--action", `Action::"view"`, "--resource", `Chart::"1"`},
		`"reasons":["reader","ward"]`)
	if c.db.Kind == "postgres" { // The test server takes any password.
		args[2] = strings.Replace(args[2], "@", ":hunter%32@", 1)
		if out := c.expect(t, true, args, "dsn: ${DATABASE_URL}"); strings.Contains(out, "hunter") {
			t.Errorf("the password is in the draft:\n%s", out)
		}
	}
	draft, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	return string(draft)
}

func (c *clinic) testCheck(t *testing.T, draft string) {
	check := []string{"check", "--config", c.write(t, "shingle.yaml", draft)}
	var report struct{ Passed, Warnings, Errors []string }
	out := c.expect(t, true, append(check, "--format", "json"), "missing index: CREATE INDEX")
	if err := json.Unmarshal([]byte(out), &report); err != nil || len(report.Warnings) != 1 || len(report.Passed) != 2 {
		t.Fatalf("got %s, %v", out, err)
	}
	c.expect(t, false, append(check, "--strict"), "errors: 0, warnings: 1")
	_, advice, _ := strings.Cut(report.Warnings[0], "missing index: ")
	c.db.Exec(t, advice)
	c.expect(t, true, append(check, "--strict"), "the mapping fits the database")
}

func (c *clinic) testFaults(t *testing.T, draft string) {
	for _, fault := range []struct{ old, changed, message string }{
		{"table: charts", "table: chart", "`Chart`: the database has no table or view `chart`"},
		{"onCall: is_on_call", "onCall: is_oncall", "table `employees` has no column `is_oncall`; did you mean `is_on_call`?"},
		{"onCall: is_on_call", "onCall: full_name", "attribute `onCall`: type mismatch: column `full_name` is"},
		{"onCall: is_on_call", "", "policy `reader` reads attribute `onCall` of `Staff`, but it is not mapped"},
		{"tags: {", "# tags: {", "policy `ward` reads the tags of `Staff`, but they are not mapped"},
		{"      Ward:", "      Yard:", "policy `ward` reads entities of type `Ward`, which no source serves"},
		{"deleted_at IS NULL", "removed_at IS NULL", "the database refuses the `where` on `employees`"},
		{"sources:", "authorizer: {kind: nonesuch}\nsources:", "nonesuch"},
		{"from: who", "form: who", `unknown key "form"; did you mean ` + "`from`"},
	} {
		file := c.write(t, "shingle.yaml", strings.Replace(draft, fault.old, fault.changed, 1))
		c.expect(t, false, []string{"check", "--config", file}, fault.message)
	}
	c.db.Exec(t, "UPDATE employees SET is_on_call = NULL")
	c.expect(t, true, []string{"check", "--config", c.write(t, "shingle.yaml", draft)}, "bad data: entity Staff::\"1\", attribute `onCall`")
}

func TestCheckAsksOtherSources(t *testing.T) {
	c := &clinic{dir: t.TempDir()}
	check := []string{"check", "--schema", c.write(t, "app.cedarschema", clinicSchema), "--policies", c.write(t, "policies.cedar", clinicPolicies)}
	c.expect(t, true, append(check, "--entities", c.write(t, "entities.json", "[]")), `source "entities": it answers`)
	c.expect(t, false, append(check, "--loader-url", fmt.Sprintf("http://127.0.0.1:%d", testenv.FreePort(t))), `error    source "loader"`)
	c.write(t, "policies.cedar", "permit (principal, action, resource) when { resource.authorr == principal };")
	c.expect(t, false, check, "authorr")
}
