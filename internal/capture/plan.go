package capture

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/jackc/pgx/v5"

	"github.com/shingle-authz/shingle/internal/sqldialect"
	"github.com/shingle-authz/shingle/internal/sqlmap"
	"github.com/shingle-authz/shingle/internal/suggest"
)

// Options are the choices that are made at installation, and kept with it.
type Options struct {
	// Ignore lists tables and views that get no triggers, as SQL names them.
	Ignore []string
	// Silent leaves out NOTIFY, so that relays learn of changes only by polling.
	Silent bool
}

// Plan is what has to be installed for a source.
type Plan struct {
	// Notes tell of changes that will be missed, or captured coarsely.
	Notes []string

	source  *Source
	options Options // Ignore holds full names
	tables  []*table
}

// table is one that gets triggers.
type table struct {
	relation
	descendants []relation
	watches     []watch
	// wholeTypes are read from it through a view, so that a row does not tell which entity it belongs to.
	wholeTypes []types.EntityType
}

// watch says whose entity a row is a part of, and which columns matter to it.
type watch struct {
	entityType types.EntityType
	owner      string
	columns    []string // nil for all
}

// Plan reads the database's catalogue, and changes nothing.
func (s *Source) Plan(ctx context.Context, options Options) (*Plan, error) {
	return connected(ctx, s, func(conn *pgx.Conn) (*Plan, error) { return s.plan(ctx, conn, options) })
}

func (s *Source) plan(ctx context.Context, conn *pgx.Conn, options Options) (*Plan, error) {
	p := &Plan{source: s, options: Options{Silent: options.Silent}}
	for _, name := range options.Ignore {
		ignored, err := findRelation(ctx, conn, name)
		if err != nil {
			return nil, fmt.Errorf("--ignore %s: %w", name, err)
		}
		p.options.Ignore = append(p.options.Ignore, ignored.Name)
		p.note("%s is ignored: publish its changes yourself, or they show only when the cache's TTL ends", ignored.Name)
	}
	var problems []error
	for _, use := range s.mapping.Uses() {
		if err := p.add(ctx, conn, use); err != nil {
			problems = append(problems, fmt.Errorf("`%s`, which `%s` is read from: %w", use.Table, use.Type, err))
		}
	}
	return p, errors.Join(problems...)
}

func (p *Plan) note(format string, args ...any) {
	if note := fmt.Sprintf(format, args...); !slices.Contains(p.Notes, note) {
		p.Notes = append(p.Notes, note)
	}
}

func (p *Plan) ignores(r relation) bool { return slices.Contains(p.options.Ignore, r.Name) }

// looksElsewhere matches a filter that can change its verdict while the row stays the same.
var looksElsewhere = regexp.MustCompile(`(?i)\b(select|now|current_\w+|localtime\w*|\w+_timestamp\s*\(|age\s*\()`)

func (p *Plan) add(ctx context.Context, conn *pgx.Conn, use sqlmap.Use) error {
	found, err := findRelation(ctx, conn, use.Table.SQL(sqldialect.Postgres))
	if err != nil || p.ignores(found) {
		return err
	}
	for _, column := range use.Columns {
		if !slices.Contains(found.Columns, column) {
			return fmt.Errorf("it has no column `%s`%s", column, suggest.Hint(column, slices.Values(found.Columns)))
		}
	}
	if slices.ContainsFunc(use.Filters, looksElsewhere.MatchString) {
		p.note("a `where` on %s seems to read the time or other rows: a row that starts or stops passing it without being written makes no event", found.Name)
	}
	if found.isView() {
		return p.addView(ctx, conn, found, use.Type, nil)
	}
	t, err := p.table(ctx, conn, found)
	if err == nil {
		t.watches = append(t.watches, watch{use.Type, use.Owner, columnsThatMatter(use, found)})
	}
	return err
}

// columnsThatMatter counts every column whose name occurs in a filter. One that names the table may read the whole row.
func columnsThatMatter(use sqlmap.Use, r relation) []string {
	plain := func(text string) string { return strings.ToLower(strings.ReplaceAll(text, `"`, "")) }
	filters := plain(strings.Join(use.Filters, " "))
	if strings.Contains(filters, plain(use.Table.Name)) {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(r.Columns), func(column string) bool {
		return !slices.Contains(use.Columns, column) && !strings.Contains(filters, plain(column))
	})
}

func (p *Plan) addView(ctx context.Context, conn *pgx.Conn, view relation, name types.EntityType, above []string) error {
	beneath, err := relations(ctx, conn, readByView, view.Name)
	if err != nil {
		return err
	}
	if len(beneath) == 0 {
		p.note("the view %s names no table, so none of its changes is captured", view.Name)
	}
	for _, r := range beneath {
		switch {
		case p.ignores(r) || slices.Contains(above, r.Name):
		case r.isView():
			err = p.addView(ctx, conn, r, name, append(above, view.Name))
		default:
			var t *table
			if t, err = p.table(ctx, conn, r); err == nil && !slices.Contains(t.wholeTypes, name) {
				t.wholeTypes = append(t.wholeTypes, name)
				p.note("`%s` is read through the view %s, so any change to %s invalidates every `%[1]s`; "+
					"to invalidate them one by one, map the tables, or --ignore the view and add triggers of your own", name, view.Name, r.Name)
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// table returns the relation's place in the plan.
func (p *Plan) table(ctx context.Context, conn *pgx.Conn, r relation) (*table, error) {
	if at := slices.IndexFunc(p.tables, func(t *table) bool { return t.Name == r.Name }); at >= 0 {
		return p.tables[at], nil
	}
	below, err := relations(ctx, conn, descendants, r.Name)
	if err != nil {
		return nil, err
	}
	t := &table{relation: r, descendants: slices.DeleteFunc(below, p.ignores)}
	for _, each := range append([]relation{r}, t.descendants...) {
		if what := each.untriggerable(); what != "" {
			return nil, fmt.Errorf("%s is %s, whose changes no trigger sees: give --ignore %[1]s, and invalidate the type whenever it changes", each.Name, what)
		}
	}
	p.tables = append(p.tables, t)
	return t, nil
}
