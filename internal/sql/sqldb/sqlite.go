//go:build !shingle_nosqlite

package sqldb

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"
)

// RequireSQLite returns an error if this binary was built without SQLite.
func RequireSQLite() error { return nil }

func openSQLite(options Options) (pool, address, error) {
	path, query, err := splitSQLiteDSN(options.DSN)
	if err != nil {
		return nil, address{}, err
	}
	if !filepath.IsAbs(path) {
		if path, err = filepath.Abs(filepath.Join(options.Dir, path)); err != nil {
			return nil, address{}, err
		}
	}
	if _, err := os.Stat(path); err != nil {
		return nil, address{}, fmt.Errorf("`dsn` must name an SQLite file: %w", err)
	}
	query.Set("mode", "ro")
	uri := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: query.Encode()}
	connector, err := sqlite.NewConnector(uri.String())
	if err != nil {
		return nil, address{}, err
	}
	setUp := func(ctx context.Context, conn driverConn) error {
		_, err := conn.ExecContext(ctx, fmt.Sprintf("PRAGMA busy_timeout = %d", options.Timeout.Milliseconds()), nil)
		return err
	}
	return newStdlibPool(preparingConnector{connector, setUp}, options.MaxConnections, "BEGIN", sqliteFailure), address{identity: path}, nil
}

// splitSQLiteDSN takes a plain path, or one after `file:` or `sqlite:` with SQLite's own parameters.
func splitSQLiteDSN(dsn string) (string, url.Values, error) {
	scheme, rest, _ := strings.Cut(dsn, ":")
	if scheme != "file" && scheme != "sqlite" {
		return dsn, url.Values{}, nil
	}
	escaped, parameters, _ := strings.Cut(strings.TrimPrefix(rest, "//"), "?")
	path, pathErr := url.PathUnescape(escaped)
	query, queryErr := url.ParseQuery(parameters)
	if err := errors.Join(pathErr, queryErr); err != nil {
		return "", nil, fmt.Errorf("`dsn`: %w", err)
	}
	return path, query, nil
}

func sqliteFailure(err error) failureKind {
	if cause, is := errors.AsType[*sqlite.Error](err); is {
		switch cause.Code() & 0xff {
		case sqlite3.SQLITE_ERROR:
			return refusedStatement
		case sqlite3.SQLITE_BUSY:
			return timedOut
		}
	}
	return otherFailure
}
