package sqlsource_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
)

const idSchema = `
entity User in [User] { boss?: User, level: Long, friends: Set<User> };
entity Document;
action view appliesTo { principal: User, resource: Document, context: { other: User } };`

const idMapping = `
User:
  table: people
  id: id
  attrs: { boss: boss, level: lvl, friends: { table: friends, from: person, value: friend } }
  parents: [{ type: User, table: friends, from: person, value: friend }]`

const idPolicies = `
@id("boss") permit (principal, action, resource) when { principal has boss && principal.boss has level };
@id("friend") permit (principal, action, resource) when { principal.friends.contains(context.other) };
@id("above") permit (principal, action, resource) when { principal in context.other };`

const lowerUUID, upperUUID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11", "A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11"

// idCase is a type of key. The database would take each lookalike for the stored id, or fail on it.
type idCase struct {
	kind, column, setUp string
	stored, top         string
	lookalikes          []string
	// referring is the type of the columns that refer to ids, if they can hold the first lookalike.
	referring string
}

func idCases() []idCase {
	numbers := []string{"007", "+7", " 7", "7 ", "7.0", "7e0", "7x", "0x7", "18446744073709551623", "4294967303", "-0"}
	words := []string{"Alice", "alice ", "alicé", " alice", "alic_", "%", "ａlice"}
	uuids := []string{upperUUID, "{" + lowerUUID + "}", "a0eebc999c0b4ef8bb6d6bb9bd380a11", lowerUUID + " "}
	const otherUUID = "00000000-0000-4000-8000-000000000001"
	const anyCase = `CREATE COLLATION any_case (provider = icu, locale = 'und-u-ks-level1', deterministic = false)`
	return []idCase{
		{"postgres", "int", "", "7", "8", numbers, "text"},
		{"postgres", "numeric", "", "7", "8", numbers, "text"},
		{"postgres", "key", "CREATE DOMAIN key AS smallint CHECK (VALUE > 0)", "7", "8", numbers, "varchar(30)"},
		{"postgres", "uuid", "", lowerUUID, otherUUID, uuids, "text"},
		{"postgres", "char(10)", "", "alice", "top", words, "char(10)"},
		{"postgres", "citext", "CREATE EXTENSION citext", "alice", "top", words, "citext"},
		{"postgres", "text COLLATE any_case", anyCase, "alice", "top", words, "text COLLATE any_case"},
		{"postgres", "person", "CREATE TYPE person AS ENUM ('alice', 'top', 'start')", "alice", "top", words, "text"},
		{"postgres", `text COLLATE "POSIX"`, "", `a"\,{}'`, "NULL", []string{`A"\,{}'`, `a",{}'`}, `text COLLATE "C"`},
		{"mysql", "int", "", "7", "8", numbers, "varchar(30)"},
		{"mysql", "int(5) zerofill", "", "7", "8", append(numbers, "00007"), "text"},
		{"mysql", "bigint unsigned", "", "18446744073709551615", "8", []string{"-1", "18446744073709551614"}, "varchar(30)"},
		{"mysql", "uuid", "", lowerUUID, otherUUID, uuids, "char(36)"},
		{"mysql", "varchar(10)", "", "alice", "top", words, "varchar(200) COLLATE utf8mb4_unicode_ci"},
		{"mysql", "varchar(10) COLLATE utf8mb4_bin", "", "alice", "top", []string{"alice "}, "varbinary(20)"},
		{"mysql", "varchar(10) CHARACTER SET latin1", "", "é?", "top", []string{"é😀", "e?", "É?"}, "varchar(10)"},
		{"sqlite", "integer", "", "7", "8", numbers, "text"},
		{"sqlite", "text COLLATE NOCASE", "", "alice", "top", words, "text COLLATE NOCASE"},
		{"sqlite", "text COLLATE RTRIM", "", "alice", "top", []string{"alice "}, "blob"},
		{"sqlite", "text", "", "a\x00b", "top", []string{"a", "a\x00c"}, "text"},
	}
}

func TestIDsMatchByteForByte(t *testing.T) {
	for _, c := range idCases() {
		t.Run(c.kind+" "+c.column, func(t *testing.T) {
			db := databases.New(t, c.kind)
			if c.setUp != "" {
				db.Exec(t, c.setUp)
			}
			db.Exec(t, fmt.Sprintf(`CREATE TABLE people (id %s PRIMARY KEY, boss %s, lvl int); CREATE TABLE friends (person %[2]s, friend %[2]s)`,
				c.column, c.referring))
			insert := func(table, first string, second any) {
				marks := map[bool]string{true: "$1, $2", false: "?, ?"}[c.kind == "postgres"]
				db.Exec(t, "INSERT INTO "+table+" VALUES ("+marks+")", first, second)
			}
			// Only a loose match leads from top to the stored id, as its boss, friend or parent, or gives the stored id a friend.
			lookalike := c.lookalikes[0]
			insert("people (id, boss)", c.stored, c.top)
			insert("people (id, boss)", c.top, lookalike)
			insert("friends", c.top, lookalike)
			insert("friends", lookalike, c.top)
			db.Exec(t, "UPDATE people SET lvl = 1")
			bundle := parse(t, idSchema, idPolicies)
			source := open(t, configOf(t, db, idMapping), bundle.Schema())

			var uids []types.EntityUID
			for _, id := range slices.Concat(c.lookalikes, []string{c.stored, c.stored + "\x00", "x' or 1=1 --", `\`, "", "\xff"}) {
				uids = append(uids, uid("User", id))
			}
			if found := must(source.Load(t.Context(), uids))(t); len(found) != 1 || found[0].UID != uid("User", c.stored) {
				t.Errorf("loaded %v, want only %q", found, c.stored)
			}
			for _, e := range []*engine.Engine{newEngine(t, bundle, source), newEngine(t, bundle, cached(t, source))} {
				wantReasons(t, e, c.top, c.stored)
				wantReasons(t, e, c.stored, c.top, "boss")
				wantReasons(t, e, c.top, lookalike, "above", "friend")
				for _, other := range c.lookalikes[1:] {
					wantReasons(t, e, c.top, other)
				}
			}
		})
	}
}

func wantReasons(t *testing.T, e *engine.Engine, user, other string, reasons ...string) {
	t.Helper()
	request := view(user, "any")
	request.Context = types.NewRecord(types.RecordMap{"other": uid("User", other)})
	if got := must(e.Authorize(t.Context(), request))(t); !slices.Equal(got.Reasons, reasons) || len(got.Errors) > 0 {
		t.Errorf("%q about %q: got %+v, want the reasons %v", user, other, got, reasons)
	}
}
