package sqldb

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-sql-driver/mysql"
)

func openMySQL(options Options, mariaDB *atomic.Bool) (pool, address, error) {
	config, err := parseMySQLDSN(options.DSN)
	if err != nil { // Its text may quote the password.
		return nil, address{}, errors.New("`dsn` is neither mysql://user:password@host:3306/database, with any @, /, ?, # or % " +
			"in the password percent-encoded, nor user:password@tcp(host:3306)/database")
	}
	config.ParseTime, config.InterpolateParams, config.MultiStatements = false, false, false
	config.Timeout, config.Logger = options.Timeout, &mysql.NopLogger{}
	at := address{fmt.Sprintf("%q", []string{config.Addr, config.DBName, config.User}), config.Passwd}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return nil, at, err
	}
	setUp := func(ctx context.Context, conn driverConn) error {
		version, err := mysqlVersion(ctx, conn)
		if err != nil {
			return err
		}
		mariaDB.Store(strings.Contains(version, "MariaDB"))
		return setUpMySQL(ctx, conn, options.Timeout)
	}
	const opening = "START TRANSACTION WITH CONSISTENT SNAPSHOT"
	return newStandardPool(preparingConnector{connector, setUp}, options.MaxConnections, opening, mysqlFailure), at, nil
}

// parseMySQLDSN takes a URL as well as the Go driver's own form.
func parseMySQLDSN(dsn string) (*mysql.Config, error) {
	if !strings.HasPrefix(dsn, "mysql://") && !strings.HasPrefix(dsn, "mariadb://") {
		return mysql.ParseDSN(dsn)
	}
	parsed, err := url.Parse(dsn)
	if err != nil {
		return nil, err
	}
	config, err := mysql.ParseDSN(fmt.Sprintf("tcp(%s)/%s?%s", parsed.Host, strings.TrimPrefix(parsed.EscapedPath(), "/"), parsed.RawQuery))
	if err != nil {
		return nil, err
	}
	config.User = parsed.User.Username()
	config.Passwd, _ = parsed.User.Password()
	return config, nil
}

func mysqlVersion(ctx context.Context, conn driverConn) (string, error) {
	rows, err := conn.QueryContext(ctx, "SELECT VERSION()", nil)
	if err != nil {
		return "", err
	}
	row := make([]driver.Value, 1)
	err = rows.Next(row)
	version := fmt.Sprintf("%s", row[0])
	return version, errors.Join(err, rows.Close())
}

func setUpMySQL(ctx context.Context, conn driverConn, timeout time.Duration) error {
	// MariaDB runs what is inside /*M! */ and skips /*!50700 to 99999 */; MySQL does the opposite.
	// Cycles end by UNION, so the limits on recursion would only cut a deep hierarchy short.
	// MariaDB's subquery cache takes values that differ only by case for the same value.
	limits := fmt.Sprintf("/*M!, max_statement_time = %f, max_recursive_iterations = 4294967295, optimizer_switch = 'subquery_cache=off' */"+
		" /*!80000, max_execution_time = %d, cte_max_recursion_depth = 4294967295 */", timeout.Seconds(), max(timeout.Milliseconds(), 1))
	for _, statement := range []string{
		"SET NAMES utf8mb4, time_zone = '+00:00', autocommit = 1, sql_select_limit = 18446744073709551615 " + limits,
		"SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY",
	} {
		if _, err := conn.ExecContext(ctx, statement, nil); err != nil {
			return err
		}
	}
	return nil
}

func mysqlFailure(err error) failure {
	const shuttingDown, killed, mariaDBTimeout, mysqlTimeout, invalidView = 1053, 1927, 1969, 3024, 1356
	server, answered := errors.AsType[*mysql.MySQLError](err)
	switch {
	case !answered, server.Number == shuttingDown, server.Number == killed:
		return lostConnection
	case server.Number == mariaDBTimeout, server.Number == mysqlTimeout:
		return timedOut
	case string(server.SQLState[:2]) == "42", server.Number == invalidView:
		return refusedStatement
	}
	return otherFailure
}
