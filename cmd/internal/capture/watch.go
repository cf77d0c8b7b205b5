package capture

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/jackc/pgx/v5"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// watch says that some columns of a row hold data of an entity, and how to tell which entity.
type watch struct {
	entityType types.EntityType
	columns    []string // nil for all
	// owner lists the columns that make the entity's id. If the row has none such, there is a lookup.
	owner  []string
	lookup *lookup
}

// use is a Reading, or several that read one table by the same column of ids.
type use struct {
	sqlmap.Reading
	filters []string // the `where` of each, sorted, if the use is plain
}

// isPlain reports whether the rows are those of one table, and have the entity's id in one column.
func (u use) isPlain() bool { return len(u.Scans) == 1 && u.Owner.Column != "" }

// usesOf lists all that a mapping reads. The order numbers the triggers, so another would make installations look outdated.
func usesOf(mapping sqlmap.Config) []use {
	compare := func(a, b use) int {
		return cmp.Or(cmp.Compare(a.Scans[0].Table.String(), b.Scans[0].Table.String()), cmp.Compare(a.Type, b.Type), cmp.Compare(a.Owner.Column, b.Owner.Column))
	}
	var uses []use
	for _, reading := range mapping.Readings() {
		next := use{Reading: reading}
		if !next.isPlain() {
			uses = append(uses, next)
			continue
		}
		at := slices.IndexFunc(uses, func(u use) bool { return u.isPlain() && compare(u, next) == 0 })
		if at < 0 {
			merged := sqlmap.Reading{Type: reading.Type, Scans: sqlmap.Scans{{Table: reading.Scans[0].Table, Name: reading.Scans[0].Name}}, Owner: reading.Owner}
			at, uses = len(uses), append(uses, use{Reading: merged})
		}
		u, scan := &uses[at], reading.Scans[0]
		u.Terms, u.Scans[0].Bounds = append(u.Terms, reading.Terms...), append(u.Scans[0].Bounds, scan.Bounds...)
		if place, listed := slices.BinarySearch(u.filters, scan.Where); !listed && scan.Where != "" {
			u.filters = slices.Insert(u.filters, place, scan.Where)
		}
	}
	slices.SortStableFunc(uses, compare)
	return uses
}

// add puts a watch on each table of a use, and follows its SQL to the tables that are read indirectly.
func (p *Plan) add(ctx context.Context, conn *pgx.Conn, u use) error {
	j := join{Reading: u.Reading}
	for i, scan := range u.Scans {
		found, err := findRelation(ctx, conn, scan.Table.SQL(sqldialect.Postgres))
		if err != nil && i > 0 {
			return fmt.Errorf("the join of `%s`: %w", scan.Table, err)
		} else if err != nil {
			return err
		}
		j.relations = append(j.relations, found)
	}
	read, expressions := j.read()
	for i, found := range j.relations {
		if err := read.check(i, j); err != nil && !p.ignores(found) {
			return err
		}
	}
	watches, err := p.watchesOf(ctx, conn, j)
	if err != nil {
		return err
	}
	for i, found := range j.relations {
		if !p.ignores(found) {
			if err := p.addWatch(ctx, conn, u, found, read[i], watches[i]); err != nil {
				return err
			}
		}
		where := "a `where` on " + found.Name
		conditions := slices.DeleteFunc(append(slices.Clone(u.filters), u.Scans[i].Where), func(sql string) bool { return sql == "" })
		if err := p.dependencyFinder(conn, u.Type, where).conditions(ctx, where, conditions); err != nil {
			return err
		}
	}
	what := "an `expr` on " + j.relations[0].Name
	return p.dependencyFinder(conn, u.Type, what).conditions(ctx, what, expressions)
}

// addWatch completes a watch with its columns. A nil watch stands for the whole type.
func (p *Plan) addWatch(ctx context.Context, conn *pgx.Conn, u use, found relation, read columnSet, w *watch) error {
	if found.isView() {
		return p.dependencyFinder(conn, u.Type, "the view "+found.Name).relation(ctx, found)
	}
	t, err := p.table(ctx, conn, found)
	if err != nil {
		return err
	}
	policies, err := p.source.policiesOf(ctx, conn, found)
	if err != nil {
		return err
	}
	if w == nil {
		t.addWholeType(u.Type)
	} else if virtual := slices.IndexFunc(w.identifying(), t.isVirtual); virtual >= 0 {
		t.addWholeType(u.Type)
		p.note("the column %s of %s is virtual, and no trigger can read it, so any change to that table invalidates every `%s`",
			w.identifying()[virtual], found.Name, u.Type)
	} else {
		w.columns = columnsThatMatter(read, slices.Concat(u.filters, policies), found)
		if slices.ContainsFunc(w.columns, t.isVirtual) {
			w.columns = nil // A trigger cannot see it change, but it is computed from the rest of the row.
		}
		t.watches = append(t.watches, *w)
	}
	security := "row-level security on " + found.Name
	return p.dependencyFinder(conn, u.Type, security).conditions(ctx, security, policies)
}

// identifying lists the columns that the trigger reads to tell which entities a row belongs to.
func (w *watch) identifying() []string {
	if w.lookup != nil {
		return w.lookup.columns
	}
	return w.owner
}

// columnsThatMatter returns the columns that are read, and every column whose name occurs in a filter.
// It returns nil, for all columns, if a filter names the table, since such a filter may read the whole row.
func columnsThatMatter(read columnSet, filters []string, r relation) []string {
	plain := func(text string) string { return strings.ToLower(strings.ReplaceAll(text, `"`, "")) }
	text := plain(strings.Join(filters, " "))
	if read.wholeRow || strings.Contains(text, plain(r.BareName)) {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(r.Columns), func(column string) bool {
		return !slices.Contains(read.names, column) && !strings.Contains(text, plain(column))
	})
}
