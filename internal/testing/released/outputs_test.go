package released_test

import (
	"encoding/json"
	"slices"
	"testing"

	"github.com/shingle-authz/shingle/manifest"
	"github.com/shingle-authz/shingle/policy"
)

func TestASavedManifestOpensWhole(t *testing.T) {
	eachRelease(t, func(t *testing.T, p program, r release) {
		r.write(t, "manifest.json", []byte(p.output(t, "manifest", "--format", "json")))
	}, func(t *testing.T, r release) {
		saved, err := manifest.Parse(r.read("manifest.json"))
		noError(t, err)
		computed := manifest.Compute(must(policy.Load("schema.cedarschema", "policies.cedar", "links.json")))
		if got, want := must(saved.MarshalJSON()), must(computed.MarshalJSON()); !slices.Equal(got, want) {
			t.Errorf("it reads as\n%s\nand the same policies give\n%s", got, want)
		}
	})
}

type page struct {
	UIDs   []struct{ Type, ID string }
	Cursor string
}

// secondPage is what a query gave for the cursor of its first page.
type secondPage struct {
	Query  []string
	Cursor string
	UIDs   []struct{ Type, ID string }
}

func listPage(t *testing.T, p program, query []string, flags ...string) (listed page) {
	noError(t, json.Unmarshal([]byte(p.output(t, slices.Concat([]string{"list", "--format", "json"}, query, flags)...)), &listed))
	return listed
}

func TestACursorGoesOnWhereItsPageEnded(t *testing.T) {
	eachRelease(t, func(t *testing.T, p program, r release) {
		makeSQLite(t, "tables.sql", "rows.sql")
		var pages []secondPage
		for _, query := range [][]string{
			{"--principal", `User::"ann"`, "--action", `Action::"read"`, "--resource", "Doc"},
			{"--principal", "User", "--action", `Action::"read"`, "--resource", `Doc::"d1"`},
			{"--principal", `User::"ann"`, "--resource", `Doc::"d2"`},
		} {
			cursor := listPage(t, p, query, "--limit", "1").Cursor
			pages = append(pages, secondPage{query, cursor, listPage(t, p, query, "--cursor", cursor).UIDs})
		}
		writeLines(t, r, "cursors.jsonl", pages)
	}, func(t *testing.T, r release) {
		makeSQLite(t, "tables.sql", "rows.sql")
		for _, want := range readLines[secondPage](t, r, "cursors.jsonl") {
			if got := listPage(t, today, want.Query, "--cursor", want.Cursor).UIDs; want.Cursor == "" || !slices.Equal(got, want.UIDs) {
				t.Errorf("got %v, want %+v", got, want)
			}
		}
	})
}
