package sqldb

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-sql-driver/mysql"
)

func openMySQL(options Options, mariaDB *atomic.Bool) (pool, address, error) {
	config, err := parseMySQLDSN(options.DSN)
	if err != nil { // Its text may quote the password.
		return nil, address{}, errors.New("`dsn` is neither mysql://user:password@host:3306/database, with any @, /, ?, # or % " +
			"in the password percent-encoded, nor user:password@tcp(host:3306)/database, with any / in a parameter percent-encoded")
	}
	config.ParseTime, config.InterpolateParams, config.MultiStatements = false, false, false
	config.Timeout, config.Logger = options.Timeout, &mysql.NopLogger{}
	at := address{fmt.Sprintf("%q", []string{config.Addr, config.DBName, config.User}), config.Passwd}
	if err := setMySQLTLS(config, options.Dir); err != nil {
		return nil, at, fmt.Errorf("`dsn`: %w", err)
	}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return nil, at, err
	}
	setUp := func(ctx context.Context, conn driverConn) error {
		version, err := mysqlVersion(ctx, conn)
		if err != nil {
			return err
		}
		if err := checkMySQLVersion(version); err != nil {
			return err
		}
		mariaDB.Store(strings.Contains(version, "MariaDB"))
		return setUpMySQL(ctx, conn, options.Timeout)
	}
	const beginSQL = "START TRANSACTION WITH CONSISTENT SNAPSHOT"
	p := newStdlibPool(preparingConnector{connector, setUp}, options.MaxConnections, beginSQL, mysqlFailure)
	p.mariaDB = mariaDB
	return p, at, nil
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
	// The driver takes the last / for the start of the database's name, and skips a parameter without =, such as a bare ssl.
	parameters := strings.FieldsFunc(strings.ReplaceAll(parsed.RawQuery, "/", "%2F"), func(r rune) bool { return r == '&' })
	for i, parameter := range parameters {
		if !strings.Contains(parameter, "=") {
			parameters[i] += "="
		}
	}
	config, err := mysql.ParseDSN(fmt.Sprintf("tcp(%s)/%s?%s", parsed.Host, strings.TrimPrefix(parsed.EscapedPath(), "/"), strings.Join(parameters, "&")))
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

func checkMySQLVersion(version string) error {
	switch mariaDB := strings.Contains(version, "MariaDB"); {
	// Before 10.4.3 nothing tells a JSON column from text. A proxy may keep the 5.5.5- of the server's greeting.
	case mariaDB && olderThan(strings.TrimPrefix(version, "5.5.5-"), 10, 4, 3):
		return fmt.Errorf("the server is %s, and Shingle needs MariaDB 10.4.3 or later", version)
	case !mariaDB && olderThan(version, 8):
		return fmt.Errorf("the server is MySQL %s, and Shingle needs MySQL 8.0 or later", version)
	}
	return nil
}

func setUpMySQL(ctx context.Context, conn driverConn, timeout time.Duration) error {
	// MariaDB runs what is inside /*M! */ and skips /*!50700 to 99999 */; MySQL does the opposite.
	// Cycles end by UNION, so the limits on recursion would only cut a deep hierarchy short.
	// MariaDB's subquery cache takes values that differ only by case for the same value.
	// Once it has turned nested EXISTS into IN, it can crash when the prepared statement runs again.
	limits := fmt.Sprintf("/*M!, max_statement_time = %f, max_recursive_iterations = 4294967295, optimizer_switch = 'subquery_cache=off,exists_to_in=off' */"+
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

// mysqlStatementErrors are the errors, other than a missing table or column, of a statement that does not fit the database.
// They are listed by number, because their SQLSTATE 42000 also stands for a missing privilege and for too many connections.
var mysqlStatementErrors = []uint16{
	1064, 1149, 1235, // bad or unsupported syntax
	1049, 1305, 1630, // no such database or function
	1052, 1066, // an ambiguous name
	1055, 1111, 1140, 1241, 1318, 1582, 1583, 4078, 4079, // operands or arguments that do not fit
	1115, 1253, 1267, 1270, 1271, 1273, // character sets or collations that do not fit
	1356, // a view over something that is gone
}

func mysqlFailure(err error) failureKind {
	const shuttingDown, killed, mariaDBTimeout, mysqlTimeout = 1053, 1927, 1969, 3024
	const tableDenied, columnDenied, routineDenied = 1142, 1143, 1370
	server, answered := errors.AsType[*mysql.MySQLError](err)
	switch {
	case !answered, server.Number == shuttingDown, server.Number == killed:
		return lostConnection
	case server.Number == mariaDBTimeout, server.Number == mysqlTimeout:
		return timedOut
	case server.Number == tableDenied, server.Number == columnDenied, server.Number == routineDenied:
		return deniedStatement
	case string(server.SQLState[:3]) == "42S", slices.Contains(mysqlStatementErrors, server.Number):
		return refusedStatement
	}
	return otherFailure
}
