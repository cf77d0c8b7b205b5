//go:build interop

package capture

import "testing"

func TestVirtualColumns(t *testing.T) {
	db := databases.New(t, "postgres")
	skipBefore(t, db, 18)
	s := newSite(t, `
		CREATE TABLE users (id int, strikes int, gone int, suspended bool GENERATED ALWAYS AS (strikes > 2));
		CREATE TABLE teams (id int, gone int, live bool GENERATED ALWAYS AS (gone IS NULL));
		CREATE TABLE docs (number int, id int GENERATED ALWAYS AS (number + 1));
		INSERT INTO users VALUES (1, 0); INSERT INTO teams VALUES (1)`, `
User: {table: users, id: id, attrs: {suspended: suspended}}
Team: {table: teams, id: id, where: live}
Doc: {table: docs, id: id}`, Options{})
	s.play(
		`UPDATE users SET strikes = 3`, "User:1",
		`UPDATE teams SET gone = 1`, "Team:1",
		`INSERT INTO docs VALUES (1)`, "Doc:*",
	)
	s.wantOutdated("")
	s.Exec(t, `ALTER TABLE users ALTER suspended SET EXPRESSION AS (strikes > 5)`)
	s.wantOutdated("a migration has altered public.users")
}
