package sqldb

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/shingle-authz/shingle/internal/entity/admission"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

func onEachDatabase(t *testing.T, test func(t *testing.T, openPool func(size int) *DB)) {
	for _, kind := range testenv.DatabaseKinds {
		t.Run(kind, func(t *testing.T) {
			dsn := databases.New(t, kind).DSN
			test(t, func(size int) *DB {
				return open(t, Options{Dialect: sqldialect.Named(kind), DSN: dsn, MaxConnections: size, Timeout: time.Minute})
			})
		})
	}
}

// hold takes a connection, and keeps it however long others wait, as a running statement does.
func hold(ctx context.Context, t *testing.T, db *DB) heldConnection {
	t.Helper()
	conn, err := db.connect(ctx, func(context.Context, connection) error { return nil })
	if err != nil {
		t.Fatal(err)
	}
	return conn
}

func TestLongWorkLeavesConnectionsForChecks(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, openPool func(int) *DB) {
		for size, forLists := range map[int]int{1: 1, 2: 1, 3: 2, 4: 2, 10: 6} {
			db, long := openPool(size), Long(t.Context())
			var running []heldConnection
			for range forLists {
				running = append(running, hold(long, t, db))
			}
			results := make(chan error)
			for range 12 - forLists {
				go func() {
					_, err := Query(long, db, "SELECT 1")
					results <- err
				}()
			}
			var checks []heldConnection
			for range max(size-forLists, 1) {
				checks = append(checks, hold(t.Context(), t, db))
			}
			for _, conn := range checks {
				conn.release(true)
			}
			select {
			case err := <-results:
				t.Fatalf("with %d connections, more than %d lists ran: %v", size, forLists, err)
			default:
			}
			for _, conn := range running {
				conn.release(true)
			}
			for range 12 - forLists {
				if err := <-results; err != nil {
					t.Errorf("a list that waited its turn got %v", err)
				}
			}
		}
	})
}

func TestAnIdleSnapshotGivesUpItsConnectionOnce(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, openPool func(int) *DB) {
		db := openPool(1)
		tx, err := db.Begin(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		defer tx.End()
		expect := func(step string, reader Reader, want error) {
			if _, err := Query(t.Context(), reader, "SELECT 1"); !errors.Is(err, want) {
				t.Fatalf("%s: got %v, want %v", step, err, want)
			}
		}
		tx.giveUpIfWanted()
		expect("while nobody waits", tx, nil)
		expect("another reader", db, nil)
		expect("after giving up", tx, facts.ErrRestart)
		expect("the new snapshot", tx, nil)
		db.waiting.Add(1)
		tx.giveUpIfWanted()
		expect("while somebody waits again", tx, nil)
	})
}

func TestLongWorkWithoutATurnIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := &DB{timeout: 4 * time.Second, pool: &postgresPool{}}
		db.shares, _ = newShares(2)
		db.shares.long <- struct{}{}
		began := time.Now()
		if _, err := Query(Long(t.Context()), db, "SELECT 1"); !errors.Is(err, admission.ErrOverloaded) || time.Since(began) >= db.timeout {
			t.Errorf("got %v after %s", err, time.Since(began))
		}
	})
}
