package capture

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
)

// relation is a table, or something that is read like one.
type relation struct {
	Name        string // with its schema, ready for a statement
	Kind        string // pg_class.relkind
	IsPartition bool
	Columns     []string
}

const selectRelation = `
SELECT format('%I.%I', n.nspname, c.relname), c.relkind::text, c.relispartition,
       ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum)
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND `

const (
	named = `c.oid = to_regclass($1)`
	// readByView is what a view's own definition names.
	readByView = `c.oid <> $1::text::regclass AND c.oid IN (
	SELECT d.refobjid FROM pg_rewrite r JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid
	WHERE r.ev_class = $1::text::regclass AND r.rulename = '_RETURN' AND d.refclassid = 'pg_class'::regclass)`
	// descendants are a table's partitions and heirs, at any depth.
	descendants = `c.oid IN (
	WITH RECURSIVE below (oid) AS (
	    SELECT inhrelid FROM pg_inherits WHERE inhparent = $1::text::regclass
	    UNION SELECT inhrelid FROM pg_inherits JOIN below ON inhparent = below.oid)
	SELECT oid FROM below)`
)

func relations(ctx context.Context, conn *pgx.Conn, condition, name string) ([]relation, error) {
	rows, err := conn.Query(ctx, selectRelation+condition+" ORDER BY n.nspname, c.relname", name)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, pgx.RowToStructByPos[relation])
}

var errNoRelation = errors.New("the database has no such table or view")

func findRelation(ctx context.Context, conn *pgx.Conn, name string) (relation, error) {
	found, err := relations(ctx, conn, named, name)
	if err != nil {
		return relation{}, err
	}
	if len(found) == 0 {
		return relation{}, errNoRelation
	}
	return found[0], nil
}

func (r relation) isView() bool { return r.Kind == "v" }

// untriggerable names what the relation is, if its rows change without any trigger firing.
func (r relation) untriggerable() string {
	return map[string]string{"m": "a materialized view", "f": "a foreign table"}[r.Kind]
}
