package capture

import (
	"database/sql"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/testing/gen"
	"github.com/shingle-authz/shingle/policy"
)

// Each of a, b and c has the columns x, y and z, which hold small numbers. Rows of c go when their row of b does.
const threeTables = `
CREATE TABLE numbers AS SELECT generate_series(0, 7) AS n;
CREATE TABLE a (id serial, x int, y int, z int);
CREATE TABLE b (id serial PRIMARY KEY, x int, y int, z int);
CREATE TABLE c (id serial, x int, y int, z int, b int REFERENCES b ON DELETE CASCADE) PARTITION BY HASH (x);
CREATE TABLE c0 PARTITION OF c FOR VALUES WITH (MODULUS 2, REMAINDER 0); CREATE TABLE c1 PARTITION OF c FOR VALUES WITH (MODULUS 2, REMAINDER 1);
CREATE FUNCTION sum_of(b) RETURNS int LANGUAGE sql AS 'SELECT $1.x + $1.z'`

// joinShapes each map a set of a type of their own, so that the events of one hide no gap in another's.
var joinShapes = []string{
	`from: z, value: c.z, join: [{table: b, match: {x: a.y}}, {table: c, match: {x: b.y}, where: y <> 1}]`,
	`from: c.z, value: z, join: [{table: b, match: {x: a.y}, until: {expr: "date '2000-01-01' + b.z * 50000"}}, {table: c, match: {b: b.id}}]`,
	`from: b.z, value: {expr: a.z + c.z}, join: [{table: b, match: {x: a.y}}, {table: c, match: {x: a.x}, where: c.y <> b.y}]`,
	`from: z, value: c.z, join: [{table: b, match: {x: a.x}}, {table: c, match: {x: b.y, y: a.y}}]`,
	`from: z, value: third.z, join: [{table: a, as: second, match: {x: a.y}}, {table: a, as: third, match: {x: second.y}}]`,
	`from: {expr: a.z * 4 + c.z}, value: b.z, where: x <> 0, join: [{table: b, match: {x: a.y}}, {table: c, match: {x: b.y}}]`,
	`from: {expr: a.z + b.z}, value: c.z, join: [{table: b, match: {x: a.y}}, {table: c, match: {x: b.y}}]`,
	`from: {expr: 7 / a.z}, value: b.y, where: z <> 0, join: [{table: b, match: {x: a.x}}]`,
	`from: {expr: sum_of(b)}, value: z, join: [{table: b, match: {y: a.y}}]`,
	`from: [z, b.z], value: b.y, join: [{table: b, match: {x: a.y}}]`,
	`from: [b.z, {expr: b.y + 1}], value: z, join: [{table: b, match: {x: a.y}}]`,
}

// Writers overlap, relays take only some of the waiting changes, and the cache loads between any two of those steps.
func TestNoOrderOfWritesAndRelaysLeavesAStaleEntity(t *testing.T) {
	var mapping, schema string
	var uids []types.EntityUID
	for i, shape := range joinShapes {
		name, id, spell := types.EntityType(fmt.Sprint("T", i)), "n", strconv.Itoa
		if strings.HasPrefix(shape, "from: [") {
			id, spell = "[{expr: n / 3}, {expr: n % 3}]", func(n int) string { return fmt.Sprint(n/3, "/", n%3) }
		}
		mapping += fmt.Sprintf("\n%s: {table: numbers, id: %s, attrs: {set: {table: a, %s}}}", name, id, shape)
		schema += fmt.Sprintf("entity %s { set: Set<Long> };", name)
		for n := range 8 {
			uids = append(uids, types.NewEntityUID(name, types.String(spell(n))))
		}
	}
	s := newCachedSite(newSite(t, threeTables, mapping, Options{}), mapping, must(policy.ParseSchema("schema", []byte(schema))), uids)
	for seed := range gen.Seeds(t, 30) {
		w := &writers{cachedSite: s, random: rand.New(rand.NewPCG(seed, 0)), log: []string{fmt.Sprint("seed ", seed)}}
		w.refill()
		for range 3 {
			first, second := w.begin(), w.begin()
			for range 2 {
				w.change(first)
				w.change(second)
			}
			for _, tx := range []*sql.Tx{second, first} {
				s.load(s.cached)
				w.log = append(w.log, fmt.Sprintf("%p: COMMIT: %v", tx, tx.Commit()))
				w.relaySome()
			}
			s.load(s.cached)
			s.relayBatch()
			s.current(t, w.log)
		}
	}
}

type writers struct {
	*cachedSite
	random *rand.Rand
	log    []string
}

func (w *writers) refill() {
	statements := []string{"DELETE FROM a; DELETE FROM b; DELETE FROM c"}
	for range 3 {
		statements = append(statements, w.insert("a"), w.insert("b"), w.insert("c"))
	}
	w.Exec(w.t, strings.Join(statements, ";"))
	w.log = append(w.log, statements...)
	w.relayBatch()
}

func (w *writers) value() string {
	return pick(w.random, "0", "0", "0", "1", "1", "1", "2", "2", "NULL")
}

func (w *writers) someRow(table string) string {
	return fmt.Sprintf("(SELECT id FROM %s ORDER BY id OFFSET %d LIMIT 1)", table, w.random.IntN(3))
}

func (w *writers) insert(table string) string {
	values := []string{"DEFAULT", w.value(), w.value(), w.value()}
	if table == "c" {
		values = append(values, w.someRow("b"))
	}
	return fmt.Sprintf("INSERT INTO %s VALUES (%s)", table, strings.Join(values, ", "))
}

func (w *writers) begin() *sql.Tx {
	tx := must(w.DB.BeginTx(w.t.Context(), &sql.TxOptions{Isolation: pick(w.random, sql.LevelReadCommitted, sql.LevelRepeatableRead, sql.LevelSerializable)}))
	must(tx.Exec("SET LOCAL lock_timeout = 1"))
	return tx
}

// change leaves out a statement that collides with the other writer's.
func (w *writers) change(tx *sql.Tx) {
	table := pick(w.random, "a", "b", "c")
	update := fmt.Sprintf("UPDATE %s SET %s = %s WHERE id = %s", table, pick(w.random, "x", "y", "z"), w.value(), w.someRow(table))
	statement := pick(w.random, update, update, w.insert(table), "DELETE FROM "+table+" WHERE id = "+w.someRow(table))
	w.log = append(w.log, fmt.Sprintf("%p: %s", tx, statement))
	must(tx.Exec("DO $$BEGIN " + statement + "; EXCEPTION WHEN lock_not_available OR query_canceled OR serialization_failure THEN END$$"))
}

// relaySome publishes the changes that another relay does not hold.
func (w *writers) relaySome() {
	other := must(w.DB.Begin())
	hold := fmt.Sprintf("SELECT FROM shingle_default_app.changes WHERE (%d >> (seq %% 31)::int) & 1 = 1 FOR UPDATE", pick(w.random, 0, -1, w.random.Int32()))
	w.log = append(w.log, "relay all but "+hold)
	must(other.Exec(hold))
	w.relayBatch()
	if err := other.Rollback(); err != nil {
		w.t.Fatal(err)
	}
}
