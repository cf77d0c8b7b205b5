package sqldb

import (
	"fmt"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func postgres(dsn string) Options { return Options{Dialect: sqldialect.Postgres, DSN: dsn} }

func TestTheParametersOfLibpq(t *testing.T) {
	db := databases.New(t, "postgres")
	const session = "SELECT current_setting('application_name') || '/' || current_setting('transaction_read_only')"
	for parameters, want := range map[string]string{
		"target_session_attrs=read-write": "shingle/on",
		"target_session_attrs=primary":    "shingle/on",
		"target_session_attrs=read-only":  "is not read only",
		"target_session_attrs=writable":   "unknown target_session_attrs",
		"keepalives=1&keepalives_idle=30&keepalives_interval=5&keepalives_count=3&tcp_user_timeout=900": "shingle/on",
		"keepalives=0&gssencmode=disable&sslcompression=0&gsslib=gssapi&replication=false":              "shingle/on",
		"gssencmode=prefer&load_balance_hosts=random&requiressl=0":                                      "shingle/on",
		"fallback_application_name=second":                                                              "second/on",
		"fallback_application_name=second&application_name=first":                                       "first/on",
		"keepalives_idle=soon":         "keepalives_idle must be",
		"gssencmode=require":           "gssencmode is not supported",
		"sslcrl=revoked.pem":           "sslcrl is not supported",
		"requirepeer=postgres":         "requirepeer is not supported",
		"requiressl=1":                 "write sslmode=require",
		"hostaddr=localhost":           "hostaddr must hold numeric",
		"hostaddr=127.0.0.1,127.0.0.1": "2 addresses for 1 hosts",
	} {
		expect(t, postgres(db.DSN+"&"+parameters), session, want)
	}
	t.Setenv("PGGSSENCMODE", "require")
	expect(t, postgres(db.DSN), session, "gssencmode is not supported")
}

func TestFailoverAddressesAndTLS(t *testing.T) {
	readOnly, writable := testenv.StartDatabaseServer(t, "postgres"), testenv.StartDatabaseServer(t, "postgres")
	certPEM, keyPEM := testenv.SelfSigned(t)
	cert := writable.WriteFile(t, "cert.pem", certPEM)
	writable.RestartWith(t, "--ssl=on", "--ssl-cert-file="+cert, "--ssl-key-file="+writable.WriteFile(t, "key.pem", keyPEM))
	readOnly.RestartWith(t, "--default-transaction-read-only=on")

	const port = "SELECT 'port' || current_setting('port')"
	both := fmt.Sprintf("user=postgres host=localhost,localhost hostaddr=127.0.0.1,127.0.0.1 port=%d,%d ", readOnly.Port, writable.Port)
	expect(t, postgres(both+"target_session_attrs=read-write"), port, fmt.Sprint("port", writable.Port))
	expect(t, postgres(both+"target_session_attrs=read-only load_balance_hosts=random"), port, fmt.Sprint("port", readOnly.Port))

	const encryption = "SELECT coalesce(version, 'plain') FROM pg_stat_ssl WHERE pid = pg_backend_pid()"
	one := fmt.Sprintf("user=postgres port=%d hostaddr=127.0.0.1 ", writable.Port)
	expect(t, postgres(one+"sslmode=require"), encryption, "TLSv1.3")
	expect(t, postgres(fmt.Sprintf("postgres://postgres@/postgres?port=%d&hostaddr=127.0.0.1&sslmode=require", writable.Port)), encryption, "TLSv1.3")
	expect(t, postgres(one+"sslmode=require ssl_max_protocol_version=TLSv1.2"), encryption, "TLSv1.2")
	expect(t, postgres(one+"host=localhost sslmode=verify-full sslrootcert="+cert), encryption, "match localhost")
	writable.RestartWith(t, "--ssl-max-protocol-version=TLSv1.2")
	expect(t, postgres(one+"sslmode=require ssl_min_protocol_version=TLSv1.3"), encryption, "protocol version")

	// The server listens only on the second address.
	expect(t, postgres(strings.Replace(one, "hostaddr=", "host=127.0.0.2 hostaddr=", 1)), port, fmt.Sprint("port", writable.Port))
}

func TestANewSnapshotBeginsWithinOneRoundTrip(t *testing.T) {
	const transaction = "SELECT min(virtualtransaction) FROM pg_locks WHERE pid = pg_backend_pid()"
	proxy, dsn := testenv.StartProxy(t, databases.New(t, "postgres").DSN)
	for _, pooler := range []bool{false, true} {
		options := postgres(dsn)
		options.Pooler, options.MaxConnections = pooler, 1
		db := open(t, options)
		if _, err := db.Read(t.Context(), Statement{SQL: "SELECT 1/0"}, Statement{SQL: transaction, NewSnapshot: true}); err == nil {
			t.Error("the failure of the first statement was lost")
		}
		var ids []string
		read := func() {
			results, err := db.Read(Long(t.Context()), Statement{SQL: transaction}, Statement{SQL: transaction}, Statement{SQL: transaction, NewSnapshot: true})
			if err != nil {
				t.Fatal(err)
			}
			ids = []string{results[0][0][0].Text, results[1][0][0].Text, results[2][0][0].Text}
		}
		read()
		if trips, _ := proxy.During(read); trips != 1 || ids[0] != ids[1] || ids[1] == ids[2] {
			t.Errorf("with pooler %t: %d trips, and the transactions %q", pooler, trips, ids)
		}
	}
}
