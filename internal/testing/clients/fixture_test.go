package clients

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

const (
	// firstID is where float64 stops holding every integer. Ann, Bob and the administrator are the users from there on.
	firstID = 1 << 53
	docs    = 120
	// awkward holds what one ORM or another takes for a placeholder.
	awkward = " ? ?? % %% %s :name :name: ::x `q` {x} {0} $1 $$ @name"
)

// fixture is a gateway on the files in testdata, with its database.
type fixture struct {
	gateway, database string
	annsToken         string
}

func startFixture(t *testing.T, kind string) fixture {
	db := databases.New(t, kind)
	db.Exec(t, tables())
	address, issuer := freeAddress(t), testenv.StartIssuer(t)
	serve(t, copyReplacing(t, "testdata", "KIND", kind, "DSN", strconv.Quote(db.DSN), "ISSUER", strconv.Quote(issuer.URL)), address)
	f := fixture{gateway: "http://" + address, database: db.DSN, annsToken: issuer.Token(t, strconv.Itoa(firstID), testenv.Claims{"aud": "docs"})}
	if kind == "mysql" {
		dsn, err := mysql.ParseDSN(db.DSN)
		noError(t, err)
		f.database = fmt.Sprintf("mysql://%s@%s/%s", dsn.User, dsn.Addr, dsn.DBName)
	}
	return f
}

// startFixtures starts one on each database, and returns the variables by which the clients' tests find them.
func startFixtures(t *testing.T) (env []string) {
	for _, kind := range []string{"postgres", "mysql"} {
		f, prefix := startFixture(t, kind), "SHINGLE_TEST_"+strings.ToUpper(kind)
		env = append(env, prefix+"_GATEWAY="+f.gateway, prefix+"_DATABASE="+f.database, prefix+"_TOKEN="+f.annsToken)
	}
	return env
}

// tables returns rows on which each policy decides alone for some docs, and would decide otherwise if a number or a text changed on its way.
func tables() string {
	titles := []string{"plain", "ann's" + awkward, "marked" + awkward, "100 and $1", "a 100%?$1 secret", "hidden ? $1 %", "ANN'S" + awkward}
	var rows []string
	for n := range int64(docs) {
		title := strings.ReplaceAll(titles[n%int64(len(titles))], "'", "''")
		rows = append(rows, fmt.Sprintf("(%d, %d, %d, '%s', %d)", firstID+n, n%8+1, firstID+n%3, title, 1<<63-1-n%11))
	}
	return fmt.Sprintf(`
		CREATE TABLE folders (id bigint PRIMARY KEY, parent_id bigint, name varchar(100) NOT NULL);
		CREATE TABLE users (id bigint PRIMARY KEY, motto varchar(100) NOT NULL, admin boolean NOT NULL, home_id bigint NOT NULL);
		CREATE TABLE docs (id bigint PRIMARY KEY, folder_id bigint NOT NULL, owner_id bigint NOT NULL, title varchar(100) NOT NULL, serial bigint NOT NULL);
		INSERT INTO folders VALUES (1, NULL, 'root'), (2, 1, 'ann'), (3, 2, 'below'), (4, 1, '50%%'), (5, 1, 'bob'), (6, 3, 'deep'), (7, 1, 'trash ? $2 %%s'), (8, 4, 'other');
		INSERT INTO users VALUES (%d, 'ann''s%s', false, 2), (%d, 'plain', false, 5), (%d, '', true, 7);
		INSERT INTO docs VALUES %s`, firstID, awkward, firstID+1, firstID+2, strings.Join(rows, ", "))
}
