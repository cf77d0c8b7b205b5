package sqldb

import (
	"context"
	"encoding/hex"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

func FuzzBinaryReader(f *testing.F) {
	// ARRAY[ROW(7::int8, 'a', NULL::text)]
	seed, _ := hex.DecodeString("00000001" + "00000000" + "000008c9" + "00000001" + "00000001" + "00000025" +
		"00000003" + "00000014" + "00000008" + "0000000000000007" + "00000019" + "00000001" + "61" + "00000019" + "ffffffff")
	decode := func(data []byte) (cell Cell, err error) {
		reader := binaryReader{arena: &Arena{}}
		reader.decode(&cell, pgtype.RecordArrayOID, data)
		return cell, reader.err
	}
	want := Row{{Kind: List, Items: Row{{Kind: Int, Int: 7}, {Kind: Text, Text: "a"}, {}}}}
	if got, err := decode(seed); err != nil || !EqualRows(got.Items, want) {
		f.Fatalf("got %v, %v", got, err)
	}
	f.Add(seed)
	f.Add(seed[:30])
	f.Fuzz(func(t *testing.T, data []byte) {
		if cell, err := decode(data); err == nil && len(cell.Items) > len(data) {
			t.Errorf("%d bytes gave %d items", len(data), len(cell.Items))
		}
	})
}

func TestRedactsThePiecesOfAnUnescapedPassword(t *testing.T) {
	db := &DB{secrets: secretsOf("postgres://app:left@right/tail@db/app", "left")}
	got := db.redact(errors.New(`user=app database=tail@db/app: no such host "right"`)).Error()
	if strings.Contains(got, "right") || strings.Contains(got, "tail") || !strings.Contains(got, "user=app") {
		t.Errorf("got %s", got)
	}
}

func TestTakesBothFormsOfAMySQLAddress(t *testing.T) {
	for _, dsn := range []string{"mysql://app:p%40ss@db/shop?timeout=1s", "app:p@ss@tcp(db:3306)/shop"} {
		config, err := parseMySQLDSN(dsn)
		if err != nil || config.User != "app" || config.Passwd != "p@ss" || config.Addr != "db:3306" || config.DBName != "shop" {
			t.Errorf("%s: got %+v, %v", dsn, config, err)
		}
	}
}

func TestSQLiteStopsBetweenRows(t *testing.T) {
	db := open(t, Options{Dialect: sqldialect.SQLite, DSN: databases.New(t, "sqlite").DSN, Timeout: 50 * time.Millisecond})
	const endless = "WITH RECURSIVE n (i) AS (SELECT 0 UNION ALL SELECT i + 1 FROM n) SELECT i FROM n WHERE i % 1000 = 0"
	if _, err := Query(t.Context(), db, endless); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v, want a deadline", err)
	}
}
