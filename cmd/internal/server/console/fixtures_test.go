package console_test

import (
	"database/sql"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/shingle-authz/shingle/cmd/internal/config"
	"github.com/shingle-authz/shingle/examples/newsroom"
	_ "github.com/shingle-authz/shingle/loader/sqlsource" // registers the kind "sqlite"
)

// newsroomConfig is the demo's example in SQLite, with the policies that it ends on, in a folder of its own.
func newsroomConfig(t *testing.T) *config.Config {
	return sqliteConfig(t, newsroom.Files, "NEWSROOM_DSN", "policies-next.cedar")
}

// trackerConfig has uuids, keys of two columns, probed sets and sets of records.
func trackerConfig(t *testing.T) *config.Config {
	return sqliteConfig(t, os.DirFS("testdata/tracker"), "TRACKER_DSN", "policies.cedar")
}

// sqliteConfig copies the files, loads their data.sql, and maps it by their sql.yaml, which names the database by a variable.
func sqliteConfig(t *testing.T, files fs.FS, variable, policies string) *config.Config {
	dir := t.TempDir()
	must(t, os.CopyFS(dir, files))
	database := filepath.Join(dir, "data.db")
	db, err := sql.Open("sqlite", database)
	must(t, err)
	defer db.Close()
	_, err = db.ExecContext(t.Context(), read(t, filepath.Join(dir, "data.sql")))
	must(t, err)

	t.Setenv(variable, database)
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	settings := config.Bind(flags, config.All)
	must(t, flags.Parse([]string{"--config", filepath.Join(dir, "sql.yaml")}))
	mapped, err := settings.Load()
	must(t, err)
	cfg := configFor(mapped.Schema, filepath.Join(dir, policies))
	cfg.Dir, cfg.Sources = dir, mapped.Sources
	return cfg
}

// awkwardConfig is ./testdata, with 150 more users, documents, groups and policies for a large slice.
func awkwardConfig(t *testing.T) *config.Config {
	var entities []json.RawMessage
	must(t, json.Unmarshal([]byte(read(t, "testdata/entities.json")), &entities))
	add := func(kind, id, attrs string, parents ...string) {
		entities = append(entities, fmt.Appendf(nil, `{"uid": %s, "attrs": {%s}, "parents": [%s]}`, uid(kind, id), attrs, strings.Join(parents, ",")))
	}
	const user = `"name": %q, "quota": 1, "home": {"city": ""}, "<i>odd</i>": ""`
	const doc = `"owner": %s, "title": "", "size": 1, "teams": [%s]`
	policies := read(t, "testdata/policies.cedar")
	var groups []string
	for i := range 150 {
		id := fmt.Sprintf("%03d", i)
		groups = append(groups, uid("Group", id))
		add("Group", id, "")
		add("User", id, fmt.Sprintf(user, strings.Repeat("long name ", i%4*8)))
		add("Doc", id, fmt.Sprintf(doc, uid("User", id), groups[i]))
		policies += fmt.Sprintf(`@id("hold-%s") forbid (principal, action == App::Action::"survey", resource)
			when { resource.title == "held" || App::Doc::%[1]q.owner.name == "nobody" };`, id)
	}
	add("User", "joiner", fmt.Sprintf(user, ""), groups...)
	add("Doc", "census", fmt.Sprintf(doc, uid("User", "joiner"), strings.Join(groups, ",")))

	encoded, err := json.Marshal(entities)
	must(t, err)
	dir := t.TempDir()
	cfg := configFor("testdata/schema.cedarschema", filepath.Join(dir, "policies.cedar"))
	cfg.Links, cfg.Entities = "testdata/links.json", filepath.Join(dir, "entities.json")
	must(t, os.WriteFile(cfg.Policies, []byte(policies), 0o600))
	must(t, os.WriteFile(cfg.Entities, encoded, 0o600))
	return cfg
}

func uid(kind, id string) string { return fmt.Sprintf(`{"type": "App::%s", "id": %q}`, kind, id) }

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	must(t, err)
	return string(content)
}
