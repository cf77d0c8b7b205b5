package sqlsource_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"
	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
	"github.com/shingle-authz/shingle/loader/sqlsource"
)

func TestReadsEveryFormOfTheMapping(t *testing.T) {
	onEach(t, func(t *testing.T, db *testenv.Database) {
		qualifier := map[string]string{"postgres": "public", "sqlite": "main", "mysql": db.DSN[strings.LastIndex(db.DSN, "/")+1:]}[db.Kind]
		odd := map[bool]string{true: "`odd.name`", false: `"odd.name"`}[db.Kind == "mysql"]
		db.Exec(t, `
			CREATE TABLE nodes (id int, kind text, owner_kind text, owner_id int, city text);
			INSERT INTO nodes VALUES (1, 'file', 'team', 5, NULL), (2, 'file', 'user', 5, 'Oslo'), (3, 'link', 'user', 5, NULL);
			CREATE VIEW files AS SELECT * FROM nodes WHERE kind = 'file';
			CREATE TABLE `+odd+` (node int, size int); INSERT INTO `+odd+` VALUES (1, 9);
			CREATE TABLE grants (node int, role text, who int, revoked int);
			INSERT INTO grants VALUES (1, 'edit', 7, 0), (1, 'edit', 8, 0), (1, 'view', 9, 1)`)
		s := parse(t, `entity User, Team; entity Document in [User, Team] { size?: Long, place?: { city: String }, note?: String } tags Set<User>;`, "").Schema()
		source := open(t, configOf(t, db, `
Document:
  table: `+qualifier+`.files
  id: id
  attrs:
    size: { table: '"odd.name"', from: node, value: size }
    place: { fields: { city: city } }
    note: { none: true }
  tags: { table: grants, from: node, key: role, member: who, where: revoked = 0 -- still in force }
  parents:
    - { type: Team, column: owner_id, where: owner_kind = 'team' }
    - { type: User, column: owner_id, where: owner_kind = 'user' }`), s)
		var got []byte
		for _, entity := range must(source.Load(t.Context(), []types.EntityUID{uid("Document", "1"), uid("Document", "2"), uid("Document", "3")}))(t) {
			got = append(cedarjson.AppendEntity(got, entity), '\n')
		}
		const want = `{"uid":{"type":"Document","id":"1"},"attrs":{"size":9},"parents":[{"type":"Team","id":"5"}],` +
			`"tags":{"edit":[{"__entity":{"type":"User","id":"7"}},{"__entity":{"type":"User","id":"8"}}]}}
{"uid":{"type":"Document","id":"2"},"attrs":{"place":{"city":"Oslo"}},"parents":[{"type":"User","id":"5"}]}
`
		if string(got) != want {
			t.Errorf("got\n%swant\n%s", got, want)
		}
	})
}

const (
	treeSchema  = `entity User; entity Document in [Document] { level: Long }; action view appliesTo { principal: User, resource: Document };`
	treeMapping = `Document: {table: documents, id: id, attrs: {level: lvl}, parents: [{type: Document, column: parent}]}`
)

func TestRowsThatShareAnIDMustAgree(t *testing.T) {
	onEach(t, func(t *testing.T, db *testenv.Database) {
		db.Exec(t, `CREATE TABLE documents (id int, lvl int, parent int);
			INSERT INTO documents VALUES (1, 1, 9), (1, 1, 9), (2, 1, 9), (2, 2, 9), (3, 1, 4), (4, 1, 9), (4, 1, NULL)`)
		bundle := parse(t, treeSchema, `permit (principal, action, resource) when { resource.level == 1 && resource in Document::"9" };`)
		e := newEngine(t, bundle, open(t, configOf(t, db, treeMapping), bundle.Schema()))
		outcomes := must(e.AuthorizeBatch(t.Context(), []engine.Request{view("any", "1"), view("any", "2"), view("any", "3")}))(t)
		if !outcomes[0].Allow {
			t.Errorf("with equal rows, got %+v", outcomes[0])
		}
		wantError(t, outcomes[1].Err, `Document::"2"`, "rows with this id that differ")
		wantError(t, outcomes[2].Err, `Document::"4", parents`, "rows with this id that differ")
	})
}

// MariaDB would by default stop at 1,000 levels, and cut each id to the width of the first.
func TestOneFetchClimbsADeepCycle(t *testing.T) {
	const depth = 1100
	onEach(t, func(t *testing.T, db *testenv.Database) {
		var rows []string
		for i := range depth {
			rows = append(rows, fmt.Sprintf("('%d', 1, '%d')", i, (i+1)%depth))
		}
		db.Exec(t, "CREATE TABLE documents (id varchar(4) PRIMARY KEY, lvl int, parent varchar(300)); INSERT INTO documents VALUES "+strings.Join(rows, ", "))
		long := strings.Repeat("x", 300)
		db.Exec(t, "INSERT INTO documents VALUES ('leaf', 1, '"+long+"')")
		bundle := parse(t, treeSchema, `permit (principal, action, resource in Document::"1099"); permit (principal, action, resource in Document::"`+long+`");`)
		e := must(engine.New(bundle, open(t, configOf(t, db, treeMapping), bundle.Schema()), engine.Options{Limits: engine.Limits{Depth: 2 * depth}}))(t)
		for _, start := range []string{"0", "leaf"} {
			if got := must(e.Authorize(t.Context(), view("any", start)))(t); len(got.Reasons) != 1 || got.Rounds != 1 {
				t.Errorf("from %s, got %+v", start, got)
			}
		}
	})
}

func TestRefusesPoliciesThatNeedWhatIsNotMapped(t *testing.T) {
	db := databases.New(t, "sqlite")
	db.Exec(t, plainTable)
	const schema = `entity User { name: String }; entity Document in [Document] { level: Long, title: String, place: { city: String, zip: Long } } tags Long;
		action view appliesTo { principal: User, resource: Document };`
	served := parse(t, schema, `permit (principal, action, resource) when { resource.level == resource.place.zip };`)
	source := open(t, configOf(t, db, `Document: {table: documents, id: id, attrs: {level: lvl, place: {fields: {zip: lvl}}}}`), served.Schema())
	e := newEngine(t, served, cached(t, source))
	for condition, message := range map[string]string{
		`resource.title == ""`:                 "policy `p` reads attribute `title` of `Document`, but it is not mapped",
		`resource.place == {city: "", zip: 1}`: "attribute `place.city` of `Document`",
		`resource.hasTag("a")`:                 "the tags of `Document`",
		`resource in Document::"1"`:            "the parents of `Document`",
		`principal.name == ""`:                 "the entity type `User`",
	} {
		_, err := e.With(parse(t, schema, `@id("p") permit (principal, action, resource) when { `+condition+` };`))
		wantError(t, err, message)
	}
	_, err := source.Load(t.Context(), []types.EntityUID{uid("Document", "1")})
	wantError(t, err, "not mapped")
}

func TestExplainsABadMapping(t *testing.T) {
	for text, message := range map[string]string{
		``:                                       "maps no entity type",
		`[User]`:                                 "line 1: expected entity types",
		`User:`:                                  "`User` needs a `table` and an `id`",
		`User: {table: a.b.c, id: id}`:           `"a.b.c" is not`,
		"User:\n  table: t\n  idd: id":           "line 3: unknown key \"idd\"; did you mean `id`?",
		`User: {table: t, id: id, where: }`:      "`where` is empty",
		`User: {table: t, id: id, attrs: {a: }}`: "`a` is empty",
		`User: {table: t, id: id, attrs: {a: {table: x, value: v}}}`:                                               "give either `column`, or `table`, `from` and `value`",
		`User: {table: t, id: id, attrs: {a: {none: true, column: c}}}`:                                            "stands alone",
		`User: {table: t, id: []}`:                                                                                 "a key is a list of columns",
		`User: {table: t, id: [a, ~]}`:                                                                             "a key is a list of columns",
		`User: {table: t, id: [a, [b, c]]}`:                                                                        "a key is a list of columns",
		`User: {table: t, id: {exp: a}}`:                                                                           "did you mean `expr`?",
		`User: {table: t, id: id, until: }`:                                                                        "`until` is empty",
		`User: {table: t, id: id, attrs: {a: {expr: " "}}}`:                                                        "`expr` is empty",
		`User: {table: t, id: id, attrs: {a: {expr: x, column: c}}}`:                                               "`expr` stands in place of `column`",
		`User: {table: t, id: id, attrs: {a: {column: c, join: [{table: y, match: {a: t.b}}]}}}`:                   "`join` needs a `table`",
		`User: {table: t, id: id, attrs: {a: {table: x, from: f, value: v, join: [{table: y}]}}}`:                  "a join needs a `table` and a `match`",
		`User: {table: t, id: id, attrs: {a: {table: x, from: f, value: v, join: [{table: y, match: {a: b}}]}}}`:   "`b` must be a column of an earlier table",
		`User: {table: t, id: id, attrs: {a: {table: x, from: f, value: v, join: [{table: x, match: {a: x.b}}]}}}`: "give one another with `as`",
		`User: {table: t, id: id, attrs: {a: {table: x, from: f, value: v, fields: {b: c}}}}`:                      "with `table` and `from` for a set of records",
		`User: {table: t, id: id, attrs: {a: {table: x, from: f, fields: {b: {column: c, where: d}}}}}`:            "the fields in a set of records are columns",
		`User: {table: t, id: id, parents: [{column: c}]}`:                                                         "a parent needs a `type`",
		`User: {table: t, id: id, tags: {table: x, from: f, value: v}}`:                                            "tags in a table need",
	} {
		_, err := sqlsource.ParseMapping([]byte(text))
		wantError(t, err, message)
	}
}

func FuzzParseMapping(f *testing.F) {
	f.Add([]byte(idMapping))
	f.Add([]byte(`User: {table: '"a""b".c', id: id, tags: {table: t, from: f, key: k, member: m}, attrs: {boss: {fields: {a: {none: true}}}}}`))
	f.Add([]byte(`User: {table: t, id: [a, {expr: b}], until: e, attrs: {friends: {table: x, from: [c, d], value: y.v, join: [{table: y, match: {a: x.b}, since: s}]}}}`))
	s := (*schema.Schema)(parse(f, idSchema, "").Schema())
	f.Fuzz(func(t *testing.T, text []byte) {
		var config sqlmap.Config
		if _, err := sqlsource.ParseMapping(text); err != nil || yaml.Unmarshal(text, &config) != nil {
			return
		}
		for _, entity := range sqlmap.Resolve(config, sqldialect.Postgres, s, nil).Entities {
			if entity.ID.Name == "" || entity.Rows.Table.Name.Name == "" {
				t.Errorf("accepted a type without a table or an id: %q", text)
			}
		}
	})
}
