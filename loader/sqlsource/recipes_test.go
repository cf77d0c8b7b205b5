package sqlsource_test

import (
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
)

var (
	recipeHeading = regexp.MustCompile(`(?m)^#+ `)
	recipeBlock   = regexp.MustCompile("(?s)```(\\w+)\n(.*?)```")
	recipeOutcome = regexp.MustCompile("(?m)^User (\\S+) may view `(.*?)`\\.")
	recipeRole    = regexp.MustCompile(`CREATE ROLE (\w+)`)
)

// A recipe is the code under its heading, after the code under each heading above it.
func TestTheRecipes(t *testing.T) {
	page := string(must(os.ReadFile("../../docs/recipes.md"))(t))
	sections, levels := recipeHeading.Split(page, -1)[1:], recipeHeading.FindAllString(page, -1)
	above, ran := []map[string]string{{}}, 0
	for i, section := range sections {
		depth := len(levels[i]) - 1
		code := maps.Clone(above[depth-1])
		for _, block := range recipeBlock.FindAllStringSubmatch(section, -1) {
			code[block[1]] += block[2]
		}
		above = append(above[:depth], code)
		if outcome := recipeOutcome.FindStringSubmatch(section); outcome != nil {
			ran++
			title, _, _ := strings.Cut(section, "\n")
			t.Run(title, func(t *testing.T) { tryRecipe(t, code, outcome[1], strings.Split(outcome[2], "`, `")) })
		}
	}
	if ran != len(sections)-2 { // The page's title and "Trees" only lead to others.
		t.Errorf("%d of %d sections say what a user may view", ran, len(sections))
	}
}

func tryRecipe(t *testing.T, code map[string]string, user string, allowed []string) {
	db := databases.New(t, "postgres")
	config := configOf(t, db, code["yaml"])
	db.Exec(t, code["sql"])
	if role := recipeRole.FindStringSubmatch(code["sql"]); role != nil {
		config.DSN = strings.Replace(config.DSN, "postgres@", role[1]+"@", 1)
		t.Cleanup(func() { db.Exec(t, "DROP OWNED BY "+role[1]+"; DROP ROLE "+role[1]) })
	}
	bundle := parse(t, code["cedarschema"], code["cedar"])
	source := open(t, config, bundle.Schema())
	a := &app{db, must(engine.New(bundle, source, engine.Options{}))(t), user}
	var want, rows []types.String
	for _, id := range allowed {
		parts := strings.Split(id, "/")
		want, rows = append(want, types.String(id)), append(rows, types.String(parts[len(parts)-1]))
	}
	decided, failed := authorized(t, a.engine, a.query(), must(source.List(t.Context(), "Doc", nil, 10))(t))
	list, filter := must(listed(t, a.engine, a.query()))(t), must(filtered(t, a.engine, db, a.query()))(t)
	if failed > 0 || !slices.Equal(decided, want) || !slices.Equal(list, want) || !slices.Equal(filter, rows) {
		t.Errorf("authorize allows %q, list %q and filter %q; the page says %q", decided, list, filter, want)
	}
}
