package cmd

import (
	"database/sql"
	"encoding/json"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/cmd/internal/config"
)

const carolReads = ` --principal 'User::"carol"' --action 'Action::"read"' --resource Story`

// inNewsroomDatabase is inNewsroom with the tables that sql.yaml maps.
func inNewsroomDatabase(t *testing.T) *sql.DB {
	dir := t.TempDir()
	db, err := setUpDemo(t.Context(), config.Default(), dir)
	noError(t, err)
	t.Cleanup(func() { noError(t, db.Close()) })
	t.Chdir(dir)
	return db
}

func TestFilterSelectsTheAllowedRows(t *testing.T) {
	db := inNewsroomDatabase(t)
	for flags, want := range map[string]string{
		carolReads: "final trams",
		carolReads + " --policies policies-next.cedar":                                          "trams",
		` --principal 'User::"alice"' --action 'Action::"read"'`:                                "final harbour trams",
		` --principal 'User::"bob"' --action 'Action::"edit"' --context '{"mfa": true}'`:        "harbour",
		` --principal 'User::"bob"' --action 'Action::"edit"' --context '{"mfa": false}'`:       "",
		` --principal User` + readsHarbour:                                                      "alice bob",
		` --principal User --action 'Action::"read"' --resource 'Story::"trams"' --format json`: "alice bob carol",
	} {
		out, err := runLine(t.Context(), "filter --config sql.yaml --alias mine"+flags, "")
		noError(t, err)
		var filter struct {
			Table, SQL string
			Args       []any
			Pieces     []string
			Values     []any
		}
		noError(t, json.Unmarshal([]byte(out), &filter))
		for condition, args := range map[string][]any{filter.SQL: filter.Args, "(" + strings.Join(filter.Pieces, "?") + ")": filter.Values} {
			var got sql.NullString
			err = db.QueryRowContext(t.Context(), "SELECT group_concat(id, ' ' ORDER BY id) FROM "+filter.Table+" AS mine WHERE "+condition, args...).Scan(&got)
			if err != nil || got.String != want {
				t.Errorf("%s: %s of %s selects %q, %v; want %q", flags, condition, out, got.String, err, want)
			}
		}
	}
}

func TestListPagesWithItsCursor(t *testing.T) {
	inNewsroomDatabase(t)
	for _, file := range []string{"shingle.yaml", "sql.yaml"} {
		var ids []string
		for cursor, pages := "", 0; pages < 4; pages++ {
			out, err := runLine(t.Context(), "list --limit 1 --config "+file+carolReads+" --cursor="+cursor, "")
			noError(t, err)
			var page struct {
				UIDs   []struct{ ID string }
				Cursor string
			}
			if noError(t, json.Unmarshal([]byte(out), &page)); len(page.UIDs) > 1 {
				t.Errorf("%s: over the limit: %s", file, out)
			}
			for _, uid := range page.UIDs {
				ids = append(ids, uid.ID)
			}
			if cursor = page.Cursor; cursor == "" {
				break
			}
		}
		if !slices.Equal(ids, []string{"final", "trams"}) {
			t.Errorf("%s: got %q", file, ids)
		}
	}
}

func TestFilterAndListAsText(t *testing.T) {
	inNewsroomDatabase(t)
	const bobEdits = ` --principal 'User::"bob"' --action 'Action::"edit"' --context '{"mfa": false}'`
	noError(t, os.WriteFile("page.json", []byte(`{"principal": "User::\"carol\"", "action": "Action::\"read\"", "limit": 1}`), 0o600))
	for line, pattern := range map[string]string{
		"filter" + carolReads:                  `^rows of stories where\n.*stories.+published.*\n(  parameter .*\n)*  parameter "sport"\n`,
		"filter" + bobEdits:                    `^NONE\n$`,
		"list" + bobEdits:                      `^none\n$`,
		"list --principal User" + readsHarbour: `^User::"alice"\nUser::"bob"\n$`,
		`list --principal 'User::"bob"' --resource 'Story::"harbour"' --context '{"mfa": true}'`: `^Action::"edit"\nAction::"read"\n$`,
		"list --request-json page.json":           `^Story::"final"\nthere may be more: --cursor \S+\n$`,
		"list --request-json page.json --limit 5": `^Story::"final"\nStory::"trams"\n$`,
	} {
		if got, err := runLine(t.Context(), line+" --config sql.yaml --format text", ""); err != nil || !regexp.MustCompile(pattern).MatchString(got) {
			t.Errorf("shingle %s: got %v and:\n%s", line, err, got)
		}
	}
}

func TestFilterAndListMistakes(t *testing.T) {
	inNewsroomDatabase(t)
	for line, want := range map[string]string{
		"filter" + carolReads: "not in an SQL source",
		"filter --config sql.yaml --alias 'a b'" + carolReads:          "alias",
		"filter --config sql.yaml --first-placeholder -1" + carolReads: "count from 1",
		`list --action 'Action::"read"'`:                               "unknown",
		"list --limit 1001" + carolReads:                               "at most 1000",
		"list --cursor nonsense" + carolReads:                          "cursor",
		"list" + carolReads + "s":                                      "did you mean `Story`",
	} {
		if out, err := runLine(t.Context(), line, ""); err == nil || !strings.Contains(err.Error(), want) || out != "" {
			t.Errorf("shingle %s: got %q, %v; want an error with %q", line, out, err, want)
		}
	}
}
