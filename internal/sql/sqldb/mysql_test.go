package sqldb

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func TestKnowsMariaDBAndSetsItUp(t *testing.T) {
	db := open(t, Options{Dialect: sqldialect.MySQL, DSN: databases.New(t, "mysql").DSN})
	rows, err := Query(t.Context(), db, "SELECT @@optimizer_switch, @@max_recursive_iterations")
	if err != nil {
		t.Fatal(err)
	}
	if !db.IsMariaDB() || !strings.Contains(rows[0][0].Text, "subquery_cache=off") || rows[0][1].Int != 4294967295 {
		t.Errorf("MariaDB: %t, settings: %v", db.IsMariaDB(), rows)
	}
}

func TestMySQLOverTLS(t *testing.T) {
	server := testenv.StartDatabaseServer(t, "mysql")
	db := server.NewDatabase(t)
	const encryption = "SELECT IF(variable_value = '', 'plain', variable_value) FROM information_schema.session_status WHERE variable_name = 'Ssl_version'"
	try := func(account, parameters, want string) {
		t.Helper()
		dsn := fmt.Sprintf("mysql://%s:%d/?%s", account, server.Port, parameters)
		expect(t, Options{Dialect: sqldialect.MySQL, DSN: dsn}, encryption, want)
	}
	const root = "root@127.0.0.1"
	try(root, "ssl-mode=PREFERRED", "plain")
	for _, parameters := range []string{"ssl-mode=REQUIRED", "sslMode=required", "ssl_mode=Required&allowFallbackToPlaintext=true", "ssl-mode=VERIFY_IDENTITY"} {
		try(root, parameters, "server does not support TLS")
	}
	expect(t, Options{Dialect: sqldialect.MySQL, DSN: db.DSN + "?ssl-mode=REQUIRED"}, encryption, "server does not support TLS")

	db.Exec(t, "CREATE USER certified@localhost REQUIRE X509")
	certPEM, keyPEM := testenv.SelfSigned(t)
	otherPEM, _ := testenv.SelfSigned(t)
	cert, key, other := server.WriteFile(t, "cert.pem", certPEM), server.WriteFile(t, "key.pem", keyPEM), server.WriteFile(t, "other.pem", otherPEM)
	server.RestartWith(t, "--ssl-cert="+cert, "--ssl-key="+key, "--ssl-ca="+cert)
	for _, c := range [][3]string{
		{root, "ssl-mode=DISABLED", "plain"},
		{root, "ssl-mode=PREFERRED", "TLSv1.3"},
		{root, "ssl-mode=REQUIRED&tls-version=TLSv1.2", "TLSv1.2"},
		{root, "tls=skip-verify", "TLSv1.3"},
		{root, "ssl-mode=VERIFY_IDENTITY&ssl-ca=" + cert, "TLSv1.3"},
		{root, "tls=true&ssl-ca=(" + cert + ")", "TLSv1.3"},
		{root, "ssl-mode=VERIFY_IDENTITY", "unknown authority"},
		{root, "ssl-ca=" + other, "unknown authority"},
		{root, "ssl-mode=REQUIRED&ssl-ca=" + other, "unknown authority"},
		{"root@localhost", "ssl-mode=VERIFY_CA&ssl-ca=" + cert, "TLSv1.3"},
		{"root@localhost", "ssl-mode=VERIFY_IDENTITY&ssl-ca=" + cert, "match localhost"},
		{"certified@127.0.0.1", "ssl-mode=REQUIRED", "Access denied"},
		{"certified@127.0.0.1", "ssl-cert=" + cert + "&ssl-key=" + key, "TLSv1.3"},
		{root, "ssl-mode=VERIFY_CA", "needs ssl-ca"},
		{root, "ssl-mode=yes", "ssl-mode must be"},
		{root, "ssl-mode=", "ssl-mode needs exactly one value"},
		{root, "ssl-mode=REQUIRED&tls=false", "either ssl-mode or tls"},
		{root, "ssl-mode=DISABLED&ssl-ca=" + cert, "TLS is disabled"},
		{root, "ssl-cert=" + cert, "must be given together"},
		{root, "ssl-crl=" + cert, "ssl-crl is not supported"},
		{root, "useSSL=true", "useSSL is not supported"},
		{root, "ssl", "ssl is not supported"},
	} {
		try(c[0], c[1], c[2])
	}
}

func TestOnlyAStatementThatDoesNotFitIsRefused(t *testing.T) {
	for kind, c := range map[string]struct{ user, limit string }{
		"mysql":    {"CREATE USER reader@localhost; GRANT SELECT (id) ON docs TO reader@localhost", "ALTER USER reader@localhost WITH MAX_USER_CONNECTIONS 1"},
		"postgres": {"CREATE USER reader; GRANT SELECT (id) ON docs TO reader", "ALTER USER reader CONNECTION LIMIT 1"},
	} {
		t.Run(kind, func(t *testing.T) {
			db := databases.New(t, kind)
			db.Exec(t, "CREATE TABLE docs (id int, secret int); "+c.user+"; "+c.limit)
			owner := Options{Dialect: sqldialect.Named(kind), DSN: db.DSN}
			for _, query := range []string{"SELECT absent FROM docs", "SELECT id FROM absent", "SELECT absent(id) FROM docs", "SELECT id FROM docs WHERE"} {
				if _, err := ask(t, owner, query); !errors.Is(err, ErrRefused) {
					t.Errorf("%s: got %v", query, err)
				}
			}
			notRefused := func(err error, want string) {
				t.Helper()
				if err == nil || errors.Is(err, ErrRefused) || !strings.Contains(err.Error(), want) {
					t.Errorf("got %v (refused: %t), want %q", err, errors.Is(err, ErrRefused), want)
				}
			}
			reader := owner
			reader.DSN = strings.NewReplacer("root@", "reader@", "postgres@", "reader@").Replace(db.DSN)
			_, err := Query(t.Context(), open(t, reader), "SELECT secret FROM docs")
			notRefused(err, "denied")
			_, err = ask(t, reader, "SELECT 1")
			notRefused(err, "connections")
			owner.DSN = strings.Replace(db.DSN, "/test", "/absent", 1)
			_, err = ask(t, owner, "SELECT 1")
			notRefused(err, "absent")
		})
	}
}

func TestAnOldMySQLIsRefusedByName(t *testing.T) {
	for version, accepted := range map[string]bool{
		"5.7.44-log": false, "8.0.11": true, "9.1.0": true, "10.3.39-MariaDB": false, "10.4.3-MariaDB": true, "5.5.5-10.11.6-MariaDB-0+deb12u1": true,
	} {
		if err := checkMySQLVersion(version); (err == nil) != accepted {
			t.Errorf("%s: got %v", version, err)
		}
	}
	server := testenv.StartDatabaseServer(t, "mysql")
	server.RestartWith(t, "--version=10.1.48-MariaDB")
	expect(t, Options{Dialect: sqldialect.MySQL, DSN: server.NewDatabase(t).DSN}, "SELECT 1", "10.1.48-MariaDB, and Shingle needs MariaDB 10.4.3")
}
