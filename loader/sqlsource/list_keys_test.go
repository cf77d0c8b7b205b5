package sqlsource_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// keyKind is a type of primary key. Its last two ids have no row, and may only look like ones that do.
type keyKind struct {
	name  string
	types map[string]string // by kind of database
	// ids are in the order of a list. With a tenant, each is the tenant and the id.
	ids    []string
	tenant bool
}

func keyKinds() []keyKind {
	texts := []string{"B", "D/", "a", `a"\{,`, "c", "é", "𝄞", "A", "b"}
	uuid := func(first, last int) string { return fmt.Sprintf("%08x-0000-1000-8000-%012x", first, last) }
	uuids := []string{uuid(1, 9), uuid(2, 7), uuid(9, 8), uuid(10, 1), uuid(11, 5), uuid(255, 2), uuid(1<<31, 3), uuid(3, 3), uuid(4, 4)}
	return []keyKind{
		{"integer", map[string]string{"postgres": "int", "mysql": "int", "sqlite": "integer"}, []string{"-3", "1", "2", "9", "10", "11", "100", "7", "8"}, false},
		{"uuid", map[string]string{"postgres": "uuid", "mysql": "uuid", "sqlite": "uuid"}, uuids, false},
		{"text", map[string]string{"postgres": `text COLLATE "C"`, "mysql": "varchar(20) COLLATE utf8mb4_nopad_bin", "sqlite": "text"}, texts, false},
		{"folded text", map[string]string{"postgres": "citext", "mysql": "varchar(20)", "sqlite": "text COLLATE NOCASE"}, texts, false},
		{
			"tenant and integer", map[string]string{"postgres": "int", "mysql": "int", "sqlite": "integer"},
			[]string{"a/2", "a/10", "a-/1", "b/1", "b/2", "b/10", "c%2F/1", "A/2", "b/3"}, true,
		},
	}
}

const keysSchema = `entity Team in [Team]; entity User in [Team] { home: Folder }; entity Folder in [Folder] { viewers: Set<User>, team?: Team };
	entity Document in [Folder] { owner: User, folder?: Folder, public: Bool };
	action view appliesTo { principal: User, resource: Document };`

// keyConditions may hold a %q, for an id.
var keyConditions = []string{
	"resource.owner == principal", "resource.public", "resource in principal.home", "resource in Folder::%q", "resource.owner in Team::%q",
	"resource has folder && resource.folder.viewers.contains(principal)", "resource.owner.home.viewers.contains(principal)",
	"resource has folder && resource.folder has team && principal in resource.folder.team", "resource.owner.home == principal.home",
	"resource in resource.owner.home", "[Document::%q, Document::%q, Document::%q, Document::%q].contains(resource)", "principal in Team::%q",
	"[Folder::%q, Folder::%q, Folder::%q, Folder::%q, Folder::%q].contains(resource.owner.home)",
}

// create fills tables in which each reference is drawn from all the ids, and returns their mapping.
func (k keyKind) create(t *testing.T, db *testenv.Database, random *rand.Rand) string {
	// Within these, {x} defines a reference or a key, and <x> lists its columns.
	expand := func(text string, define, list func(string) string) string {
		for _, name := range []string{"id", "parent", "home", "team", "owner", "folder", "person"} {
			text = strings.NewReplacer("{"+name+"}", define(name), "<"+name+">", list(name)).Replace(text)
		}
		return text
	}
	define, list := func(name string) string { return name + " " + k.types[db.Kind] }, func(name string) string { return name }
	inMapping := list
	if k.tenant {
		define = func(name string) string { return name + "_t varchar(20), " + name + " " + k.types[db.Kind] }
		list = func(name string) string { return name + "_t, " + name }
		inMapping = func(name string) string { return "[" + list(name) + "]" }
	}
	db.Exec(t, expand(`CREATE TABLE teams ({id}, PRIMARY KEY (<id>)); CREATE TABLE nesting ({team}, {parent}); CREATE INDEX i1 ON nesting (<parent>);
		CREATE TABLE users ({id}, {home}, {team}, PRIMARY KEY (<id>)); CREATE INDEX i2 ON users (<home>);
		CREATE TABLE folders ({id}, {parent}, {team}, gone int, PRIMARY KEY (<id>)); CREATE INDEX i3 ON folders (<parent>);
		CREATE TABLE viewers ({folder}, {person}); CREATE INDEX i4 ON viewers (<person>);
		CREATE TABLE documents ({id}, {owner}, {folder}, is_public boolean, PRIMARY KEY (<id>));
		CREATE INDEX i5 ON documents (<owner>); CREATE INDEX i6 ON documents (<folder>)`, define, list))
	literal := func(id string) string {
		if db.Kind == "mysql" {
			id = strings.ReplaceAll(id, `\`, `\\`)
		}
		if k.tenant {
			return "'" + strings.NewReplacer("/", "', '", "%2F", "/").Replace(id) + "'"
		}
		return "'" + id + "'"
	}
	reference := func() string {
		if random.IntN(12) == 0 {
			return strings.Repeat("NULL, ", strings.Count(list("x"), ",")) + "NULL"
		}
		return literal(k.ids[random.IntN(len(k.ids))])
	}
	for i, id := range k.stored() {
		db.Exec(t, fmt.Sprintf(`INSERT INTO teams VALUES (%[1]s); INSERT INTO nesting VALUES (%[2]s, %[3]s); INSERT INTO users VALUES (%[1]s, %[4]s, %[5]s);
			INSERT INTO folders VALUES (%[1]s, %[6]s, %[7]s, %[8]d); INSERT INTO viewers VALUES (%[9]s, %[10]s), (%[4]s, %[1]s);
			INSERT INTO documents VALUES (%[1]s, %[11]s, %[12]s, %[13]t)`, literal(id), reference(), reference(), literal(k.ids[random.IntN(len(k.ids))]), reference(),
			reference(), reference(), i/6, reference(), reference(), reference(), reference(), i%3 == 0))
	}
	return expand(`{Team: {table: teams, id: <id>, parents: [{type: Team, table: nesting, from: <team>, value: <parent>}]},
		User: {table: users, id: <id>, attrs: {home: <home>}, parents: [{type: Team, column: <team>}]},
		Folder: {table: folders, id: <id>, where: gone = 0, parents: [{type: Folder, column: <parent>}],
			attrs: {team: <team>, viewers: {table: viewers, from: <folder>, value: <person>}}},
		Document: {table: documents, id: <id>, attrs: {owner: <owner>, folder: <folder>, public: is_public}, parents: [{type: Folder, column: <folder>}]}}`,
		define, inMapping)
}

func (k keyKind) stored() []string { return k.ids[:len(k.ids)-2] }

func (k keyKind) condition(random *rand.Rand, depth int) string {
	if depth > 0 && random.IntN(3) > 0 {
		form := []string{"(%s) || (%s)", "(%s) || (%s)", "(%s) && (%s)", "!(%s) && (%s)"}[random.IntN(4)]
		return fmt.Sprintf(form, k.condition(random, depth-1), k.condition(random, depth-1))
	}
	condition := keyConditions[random.IntN(len(keyConditions))]
	for strings.Contains(condition, "%q") {
		condition = strings.Replace(condition, "%q", strconv.Quote(k.ids[random.IntN(len(k.ids))]), 1)
	}
	return condition
}

// The random agreement test has text ids that are not unique. Here each kind of primary key takes the paths that rely on one.
func TestEveryPlanAgreesOnEveryKindOfKey(t *testing.T) {
	for seed, kind := range keyKinds() {
		t.Run(kind.name, func(t *testing.T) {
			onEach(t, func(t *testing.T, db *testenv.Database) {
				if withoutJIT(t, db); kind.types[db.Kind] == "citext" {
					db.Exec(t, "CREATE EXTENSION citext")
				}
				random := rand.New(rand.NewPCG(uint64(seed), 1))
				from := open(t, configOf(t, db, kind.create(t, db, random)), parse(t, keysSchema, "").Schema())
				allowed := 0
				for round := range gen.Seeds(t, 12) {
					policies := when(kind.condition(random, 2)) + when(kind.condition(random, 1))
					if round%2 == 1 {
						policies += forbidWhen + "{ " + kind.condition(random, 1) + " };"
					}
					e := must(engine.New(parse(t, keysSchema, policies), from, engine.Options{DenyForbidErrors: round%4 == 3}))(t)
					known := kind.stored()[random.IntN(len(kind.stored()))]
					allowed += kind.checkAgreement(t, e, db, policies, engine.Query{Request: view(known, known), UnknownResource: round%3 > 0, UnknownPrincipal: round%3 == 0})
				}
				if allowed == 0 {
					t.Error("nothing was ever allowed")
				}
			})
		})
	}
}

// checkAgreement returns how many are allowed.
func (k keyKind) checkAgreement(t *testing.T, e *engine.Engine, db *testenv.Database, policies string, query engine.Query) int {
	var ids []types.String
	for _, id := range k.stored() {
		ids = append(ids, types.String(id))
	}
	want, _ := authorized(t, e, query, ids)
	got, err := listed(t, e, query)
	if hasCode(err, engine.BadData) { // of the known entity
		return 0
	} else if err != nil || !slices.Equal(got, want) {
		t.Fatalf("%s\n%v lists %q, want %q: %v", policies, query.Request, got, want, err)
	}
	column := "shingle_1.id"
	if k.tenant {
		column = cmp.Or(map[string]string{"mysql": "CONCAT(REPLACE(id_t, '/', '%2F'), '/', id)"}[db.Kind], "replace(id_t, '/', '%2F') || '/' || id")
	}
	if got, err := filteredBy(t, e, db, query, column); err != nil || !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		t.Fatalf("%s\n%v filters to %q, want %q: %v", policies, query.Request, got, want, err)
	}
	return len(want)
}
