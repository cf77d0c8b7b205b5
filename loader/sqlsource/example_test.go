package sqlsource_test

import (
	"context"
	"database/sql"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/loader/sqlsource"
	"github.com/shingle-authz/shingle/policy"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	file := filepath.Join(dir, "app.db")
	app, err := sql.Open("sqlite", file)
	check(err)
	_, err = app.Exec(`CREATE TABLE notes (id integer PRIMARY KEY, owner_id integer); INSERT INTO notes VALUES (1, 7)`)
	check(err)
	check(app.Close())

	bundle, err := policy.Parse(
		[]byte(`entity User; entity Note { owner: User }; action read appliesTo { principal: User, resource: Note };`),
		[]byte(`permit (principal, action, resource) when { resource.owner == principal };`), nil)
	check(err)
	mapping, err := sqlsource.ParseMapping([]byte(`Note: { table: notes, id: id, attrs: { owner: owner_id } }`))
	check(err)
	ctx := context.Background()
	source, err := sqlsource.Open(ctx, sqlsource.Config{Kind: "sqlite", DSN: file, Entities: mapping}, bundle.Schema())
	check(err)
	defer func() { check(source.Close()) }()

	e, err := engine.New(bundle, source, engine.Options{})
	check(err)
	result, err := e.Authorize(ctx, engine.Request{
		Principal: types.NewEntityUID("User", "7"),
		Action:    types.NewEntityUID("Action", "read"),
		Resource:  types.NewEntityUID("Note", "1"),
	})
	check(err)
	fmt.Println(result.Allow)
	// Output: true
}
