package capture

import (
	"context"
	"errors"
	"strings"

	"github.com/jackc/pgx/v5"
)

// relation is a table, or something that is read like one.
type relation struct {
	Name        string // with its schema, ready for a statement
	BareName    string
	Kind        string // pg_class.relkind
	IsPartition bool
	Unlogged    bool
	Columns     []string
	Types       []string // of each column, with its collation, ready to follow `::`
	Virtual     []string // the generated columns that are not stored, which triggers see as NULL
}

const selectRelation = `
SELECT format('%I.%I', n.nspname, c.relname), c.relname::text, c.relkind::text, c.relispartition, c.relpersistence = 'u',
       ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum),
       ARRAY(SELECT format('%I.%I', tn.nspname, typname) || coalesce(' COLLATE ' || quote_ident(cn.nspname) || '.' || quote_ident(collname), '')
             FROM pg_attribute JOIN pg_type t ON t.oid = atttypid JOIN pg_namespace tn ON tn.oid = typnamespace
             LEFT JOIN pg_collation o ON o.oid = attcollation LEFT JOIN pg_namespace cn ON cn.oid = collnamespace
             WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum),
       ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = c.oid AND attgenerated = 'v' AND NOT attisdropped)
FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND `

const (
	named = `c.oid = to_regclass($1)`
	// relationMentioned takes arrays of schemas and of names, and a search path to use in addition to the session's.
	relationMentioned = `EXISTS (SELECT FROM unnest($1::text[], $2::text[]) AS m (schema, name) WHERE c.relname = m.name::name
	AND (n.nspname = m.schema::name OR m.schema = '' AND (pg_table_is_visible(c.oid) OR strpos($3, n.nspname) > 0)))`
	// readByView selects the relations that a view's definition names directly.
	readByView = `c.oid <> $1::text::regclass AND c.oid IN (
	SELECT d.refobjid FROM pg_rewrite r JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid
	WHERE r.ev_class = $1::text::regclass AND r.rulename = '_RETURN' AND d.refclassid = 'pg_class'::regclass)`
	// descendants are a table's partitions and the tables that inherit from it, at any depth.
	descendants = `c.oid IN (
	WITH RECURSIVE below (oid) AS (
	    SELECT inhrelid FROM pg_inherits WHERE inhparent = $1::text::regclass
	    UNION SELECT inhrelid FROM pg_inherits JOIN below ON inhparent = below.oid)
	SELECT oid FROM below)`
)

func relations(ctx context.Context, conn *pgx.Conn, condition string, args ...any) ([]relation, error) {
	rows, err := conn.Query(ctx, selectRelation+condition+" ORDER BY n.nspname, c.relname", args...)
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

// kindWithoutTriggers names what the relation is, if its rows change without any trigger firing.
func (r relation) kindWithoutTriggers() string {
	if strings.HasPrefix(r.Name, "pg_catalog.") {
		return "a part of the system catalogue"
	}
	return map[string]string{"m": "a materialized view", "f": "a foreign table"}[r.Kind]
}

// policiesOf returns the conditions that row-level security puts on the source's reads of a table.
func (s *Source) policiesOf(ctx context.Context, conn *pgx.Conn, r relation) (conditions []string, err error) {
	if s.rowSecurity {
		err = conn.QueryRow(ctx, `SELECT ARRAY(SELECT pg_get_expr(polqual, polrelid) FROM pg_policy JOIN pg_class c ON c.oid = polrelid
			WHERE polrelid = $1::text::regclass AND relrowsecurity AND polcmd IN ('r', '*') AND polqual IS NOT NULL ORDER BY polname)`, r.Name).Scan(&conditions)
	}
	return conditions, err
}

// routine is a function that is not built into Postgres.
type routine struct {
	Signature, Language string
	Immutable           bool
	Body, SearchPath    string
}

// A body written with BEGIN ATOMIC or RETURN is kept parsed, and has no prosrc.
// The types of the signature get their schemas, so that it reads the same under any search path.
const selectRoutine = `
SELECT format('%I.%I(%s)', n.nspname, p.proname, array_to_string(ARRAY(
           SELECT format('%I.%I', tn.nspname, t.typname) FROM unnest(p.proargtypes::oid[]) WITH ORDINALITY AS a (type, place)
           JOIN pg_type t ON t.oid = a.type JOIN pg_namespace tn ON tn.oid = t.typnamespace ORDER BY place), ', ')),
       l.lanname::text, p.provolatile = 'i', CASE WHEN p.prosrc = '' THEN pg_get_functiondef(p.oid) ELSE p.prosrc END,
       concat((SELECT setting FROM unnest(p.proconfig) AS setting WHERE starts_with(setting, 'search_path=')))
FROM pg_proc p JOIN pg_namespace n ON n.oid = p.pronamespace JOIN pg_language l ON l.oid = p.prolang
WHERE n.nspname NOT IN ('pg_catalog', 'information_schema') AND `

const (
	// routineMentioned takes what relationMentioned takes, and then the SQL text, in which it looks for operators.
	routineMentioned = `(EXISTS (SELECT FROM unnest($1::text[], $2::text[]) AS m (schema, name) WHERE p.proname = m.name::name
	AND (n.nspname = m.schema::name OR m.schema = '' AND (pg_function_is_visible(p.oid) OR strpos($3, n.nspname) > 0)))
	OR l.lanname NOT IN ('c', 'internal') AND p.oid IN (SELECT oprcode FROM pg_operator WHERE strpos($4, oprname) > 0))`
	calledByView = `p.oid IN (
	SELECT coalesce(o.oprcode::oid, d.refobjid) FROM pg_rewrite r JOIN pg_depend d ON d.classid = 'pg_rewrite'::regclass AND d.objid = r.oid
	LEFT JOIN pg_operator o ON d.refclassid = 'pg_operator'::regclass AND o.oid = d.refobjid
	WHERE r.ev_class = $1::text::regclass AND r.rulename = '_RETURN' AND d.refclassid IN ('pg_proc'::regclass, 'pg_operator'::regclass))`
)

func routines(ctx context.Context, conn *pgx.Conn, condition string, args ...any) ([]routine, error) {
	rows, err := conn.Query(ctx, selectRoutine+condition+" ORDER BY 1", args...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, pgx.RowToStructByPos[routine])
}
