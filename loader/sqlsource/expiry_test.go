package sqlsource_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/adapt"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

// Each kind of column is tried with a session in another time zone, where the database has those.
func TestWhatIsReadExpiresAtTheNextBound(t *testing.T) {
	for kind, columns := range map[string][]string{"postgres": {"timestamptz", "timestamp"}, "mysql": {"timestamp NULL", "datetime"}, "sqlite": {"text"}} {
		for _, column := range columns {
			t.Run(kind+" "+column, func(t *testing.T) { checkExpiry(t, databases.New(t, kind), column) })
		}
	}
}

func checkExpiry(t *testing.T, db *testenv.Database, column string) {
	start := time.Now().Truncate(time.Second)
	var hours []string
	for _, n := range []int{-1, 1, 2, 3, 4, 5, 6} {
		moment := start.Add(time.Duration(n) * time.Hour)
		literal := moment.UTC().Format("'2006-01-02 15:04:05Z'")
		if db.Kind == "mysql" {
			literal = map[bool]string{true: strings.Replace(literal, "Z", "", 1), false: fmt.Sprintf("FROM_UNIXTIME(%d)", moment.Unix())}[column == "datetime"]
		}
		hours = append(hours, fmt.Sprintf("<%d>", n), literal)
	}
	db.Exec(t, strings.NewReplacer(append(hours, "MOMENT", column)...).Replace(`
		CREATE TABLE users (id int, starts MOMENT); CREATE TABLE members (child int, parent int, ends MOMENT);
		CREATE TABLE friends (who int, friend int, tie int, starts MOMENT); CREATE TABLE ties (id int, ends MOMENT);
		INSERT INTO users VALUES (1, NULL), (2, <-1>), (3, <3>), (4, NULL), (5, NULL), (6, <6>), (7, NULL);
		INSERT INTO members VALUES (1, 2, NULL), (1, 7, <-1>), (2, 3, <2>), (2, 7, <4>);
		INSERT INTO friends VALUES (4, 1, 1, <1>), (4, 2, 1, NULL), (5, 1, 2, <-1>); INSERT INTO ties VALUES (1, NULL), (2, <5>)`))
	config := configOf(t, db, `User: {table: users, id: id, since: starts, parents: [{type: User, table: members, from: child, value: parent, until: ends}],
		attrs: {friends: {table: friends, from: who, value: friend, since: starts, join: [{table: ties, match: {id: friends.tie}, until: ends}]}}}`)
	if db.Kind == "postgres" {
		config.DSN += "&timezone=Asia/Tokyo"
	}
	public := parse(t, `entity User in [User] { friends: Set<User> };`, "").Schema()
	probe := &facts.Parts{Fields: []facts.Field{{Name: "friends", Parts: &facts.Parts{Members: []types.Value{uid("User", "1")}}}}}
	found := must(adapt.From(open(t, config, public)).Fetch(t.Context(), &facts.Query{Schema: (*schema.Schema)(public), Needs: []facts.Need{
		{UID: uid("User", "1"), Parts: facts.OnlyParents}, {UID: uid("User", "4"), Parts: probe}, {UID: uid("User", "5"), Parts: probe}, {UID: uid("User", "6"), Parts: probe},
	}}))(t)
	got := map[types.String]string{}
	for _, entity := range found {
		friends, _ := entity.Attrs.Get("friends")
		got[entity.UID.ID] = fmt.Sprint(entity.Exists, " ", entity.Parents, " ", friends)
		if life := entity.Expires.Sub(start); !entity.Expires.IsZero() {
			got[entity.UID.ID] += fmt.Sprint(" for ", life.Round(time.Hour).Hours())
			if life > life.Round(time.Hour)+time.Millisecond {
				t.Errorf("%v outlives its bound: %v", entity.UID, life)
			}
		}
	}
	want := map[types.String]string{
		"1": `true [User::"2"] <nil>`, "2": `true [User::"3" User::"7"] <nil> for 2`, "3": `false [] <nil> for 3`, "7": `true [] <nil>`,
		"4": `true [] [] for 1`, "5": `true [] [User::"1"] for 5`, "6": `false [] <nil> for 6`,
	}
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestABoundThatIsNoTimeFailsTheRequest(t *testing.T) {
	db := databases.New(t, "sqlite")
	db.Exec(t, `CREATE TABLE docs (id int PRIMARY KEY); CREATE TABLE bans (doc int, who int, ends datetime); CREATE INDEX by_doc ON bans (doc);
		INSERT INTO docs VALUES (1), (2), (3), (4); INSERT INTO bans VALUES (1, 1, 'next week'), (2, 1, 4102444800), (3, 1, '2001-01-01T00:00:00+02:00')`)
	a := newApp(t, db, `entity User; entity Doc { banned: Set<User> };`, allBut("resource.banned.contains(principal)"),
		`Doc: {table: docs, id: id, attrs: {banned: {table: bans, from: doc, value: who, until: ends}}}`, denying)
	a.expect(t, "3 4", "authorize")
	_, err := a.allowed(t, "list")
	wantError(t, err, "since and until need a time")
}
