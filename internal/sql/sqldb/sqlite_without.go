//go:build shingle_nosqlite

package sqldb

import "errors"

// RequireSQLite returns an error if this binary was built without SQLite.
func RequireSQLite() error {
	return errors.New("this binary cannot open SQLite: it was built with the tag shingle_nosqlite")
}

func openSQLite(Options) (pool, address, error) { return nil, address{}, RequireSQLite() }
