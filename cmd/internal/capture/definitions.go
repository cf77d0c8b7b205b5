package capture

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"
)

// definitions holds a digest of the catalogue's rows for each table, view and function that a plan reads.
// A migration can change values with no trigger firing, but not without changing one of these.
type definitions map[string]string

// A catalogue row's xmin changes whenever the row is written. So it also shows a change that leaves the definition as it
// was, such as ALTER COLUMN TYPE ... USING with the same type, or a trigger that was off for a moment.
const selectDefinitions = `SELECT coalesce(jsonb_object_agg(name, left(encode(sha256(convert_to(state, 'UTF8')), 'hex'), 16)), '{}') FROM (
    SELECT name, concat_ws(' ', c.oid, c.relrowsecurity,
        ARRAY(SELECT concat_ws(' ', attnum, a.xmin,
                  ARRAY(SELECT oid FROM pg_attrdef WHERE adrelid = c.oid AND adnum = attnum AND attgenerated <> ''),
                  ARRAY(SELECT enumlabel FROM pg_enum WHERE enumtypid IN (t.oid, t.typelem, t.typbasetype) ORDER BY oid))
              FROM pg_attribute a JOIN pg_type t ON t.oid = atttypid
              WHERE attrelid = c.oid AND attnum > 0 AND (columns = 'null' OR jsonb_exists(columns, attname)) ORDER BY attnum),
        ARRAY(SELECT concat_ws(' ', inhrelid, xmin) FROM pg_inherits WHERE inhparent = c.oid ORDER BY inhrelid),
        ARRAY(SELECT xmin FROM pg_trigger WHERE tgrelid = c.oid AND starts_with(tgname, %s) ORDER BY oid),
        ARRAY(SELECT xmin FROM pg_rewrite WHERE ev_class = c.oid ORDER BY oid),
        ARRAY(SELECT xmin FROM pg_policy WHERE polrelid = c.oid AND %t ORDER BY oid))
    FROM jsonb_each(%s) AS watched (name, columns) LEFT JOIN pg_class c ON c.oid = to_regclass(name)
  UNION ALL
    SELECT name, concat((SELECT xmin FROM pg_proc WHERE oid = to_regprocedure(name))) FROM unnest(%s) AS name
) AS objects (name, state)`

func (p *Plan) definitionsSQL() string {
	columns := map[string][]string{} // nil for all
	for _, name := range p.views {
		columns[name] = nil
	}
	for _, t := range p.tables {
		read := t.columnsRead()
		for _, r := range t.withDescendants() {
			if earlier, listed := columns[r.Name]; listed && !slices.Equal(earlier, read) {
				columns[r.Name] = nil
			} else {
				columns[r.Name] = read
			}
		}
	}
	watched, _ := json.Marshal(columns) // Strings always encode.
	return fmt.Sprintf(selectDefinitions, literal(p.source.Schema+"_"), p.source.rowSecurity, literal(string(watched)), array(p.routines))
}

// columnsRead lists the columns that the mapping reads, or returns nil if it may read any of them.
func (t *table) columnsRead() []string {
	if len(t.wholeTypes) > 0 {
		return nil
	}
	var columns []string
	for _, w := range t.watches {
		if w.columns == nil {
			return nil
		}
		columns = append(columns, w.columns...)
	}
	return columns
}

func (p *Plan) readDefinitions(ctx context.Context, conn *pgx.Conn) (found definitions, err error) {
	err = conn.QueryRow(ctx, p.definitionsSQL()).Scan(&found)
	return found, err
}

// changedSince names the objects that are new, or whose definition differs from before.
func (d definitions) changedSince(before definitions) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(d)), func(name string) bool { return d[name] == before[name] })
}
