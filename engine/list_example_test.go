package engine_test

import (
	"context"
	"database/sql"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/loader/sqlsource"
	"github.com/shingle-authz/shingle/policy"
)

const (
	notesSchema   = `entity User; entity Note { author: User }; action read appliesTo { principal: User, resource: Note };`
	notesPolicies = `permit (principal, action, resource) when { resource.author == principal };`
)

// whatAliceReads leaves the note unknown.
var whatAliceReads = engine.Query{
	Request:         engine.Request{Principal: types.NewEntityUID("User", "alice"), Action: types.NewEntityUID("Action", "read")},
	UnknownResource: true,
}

func exitOn(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func ExampleEngine_List() {
	bundle, err := policy.Parse([]byte(notesSchema), []byte(notesPolicies), nil)
	exitOn(err)
	store := loader.Memory{}
	for id, author := range map[types.String]types.String{"1": "alice", "2": "bob", "3": "alice", "4": "alice"} {
		note := types.NewEntityUID("Note", id)
		store[note] = types.Entity{UID: note, Attributes: types.NewRecord(types.RecordMap{"author": types.NewEntityUID("User", author)})}
	}
	e, err := engine.New(bundle, store, engine.Options{})
	exitOn(err)

	for page := (engine.Page{Limit: 2}); ; {
		list, err := e.List(context.Background(), whatAliceReads, page)
		exitOn(err)
		fmt.Println(list.UIDs)
		if page.Cursor = list.Cursor; page.Cursor == "" {
			break
		}
	}
	// Output:
	// [Note::"1" Note::"3"]
	// [Note::"4"]
}

func ExampleEngine_Filter() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "example")
	exitOn(err)
	defer os.RemoveAll(dir)
	file := filepath.Join(dir, "app.db")
	app, err := sql.Open("sqlite", file)
	exitOn(err)
	defer app.Close()
	_, err = app.ExecContext(ctx, `CREATE TABLE notes (id integer PRIMARY KEY, author text NOT NULL, title text);
		INSERT INTO notes VALUES (1, 'alice', 'Milk'), (2, 'bob', 'Bread'), (3, 'alice', 'Eggs')`)
	exitOn(err)

	bundle, err := policy.Parse([]byte(notesSchema), []byte(notesPolicies), nil)
	exitOn(err)
	mapping, err := sqlsource.ParseMapping([]byte(`Note: { table: notes, id: id, attrs: { author: author } }`))
	exitOn(err)
	source, err := sqlsource.Open(ctx, sqlsource.Config{Kind: "sqlite", DSN: file, Entities: mapping}, bundle.Schema())
	exitOn(err)
	defer source.Close()
	e, err := engine.New(bundle, source, engine.Options{})
	exitOn(err)

	// The condition goes into the application's own query, which chooses the columns and the order.
	filter, err := e.Filter(ctx, whatAliceReads, engine.FilterOptions{Alias: "n"})
	exitOn(err)
	rows, err := app.QueryContext(ctx, "SELECT n.title FROM notes n WHERE "+filter.SQL+" ORDER BY n.title", filter.Args...)
	exitOn(err)
	defer rows.Close()
	for rows.Next() {
		var title string
		exitOn(rows.Scan(&title))
		fmt.Println(title)
	}
	exitOn(rows.Err())
	// Output:
	// Eggs
	// Milk
}
