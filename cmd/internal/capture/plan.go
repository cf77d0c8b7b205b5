package capture

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/jackc/pgx/v5"
)

// Options are the choices that are made at installation, and kept with it.
type Options struct {
	// Ignore lists tables and views that get no triggers, as SQL names them.
	Ignore []string
	// Silent leaves out NOTIFY, so that relays learn of changes only by polling.
	Silent bool
	// Publications names the publications of logical replication that may include capture's own tables.
	// Unlike the other options, it is not stored.
	Publications []string
}

// Plan is what has to be installed for a source.
type Plan struct {
	// Notes tell of changes that will be missed, or captured coarsely.
	Notes []string

	source  *Source
	options Options // Ignore holds full names
	tables  []*table
	// views and routines are all that lie between the mapping and the tables.
	views, routines []string
	// readsState says that some SQL may give another result while every row stays the same.
	readsState bool
}

// table is a table that gets triggers.
type table struct {
	relation
	descendants []relation
	watches     []watch
	// wholeTypes are the types that any change to the table invalidates entirely, since a row does not tell which entity it affects.
	wholeTypes []types.EntityType
}

// withDescendants returns the table, and then its descendants.
func (t *table) withDescendants() []relation { return append([]relation{t.relation}, t.descendants...) }

func (t *table) isVirtual(column string) bool {
	return slices.ContainsFunc(t.withDescendants(), func(r relation) bool { return slices.Contains(r.Virtual, column) })
}

// Plan reads the database's catalogue, and changes nothing.
func (s *Source) Plan(ctx context.Context, options Options) (*Plan, error) {
	return connected(ctx, s, func(conn *pgx.Conn) (*Plan, error) {
		plan, err := s.plan(ctx, conn, options)
		if err != nil {
			return nil, err
		}
		return plan, plan.finishNotes(ctx, conn)
	})
}

func (s *Source) plan(ctx context.Context, conn *pgx.Conn, options Options) (*Plan, error) {
	p := &Plan{source: s, options: Options{Silent: options.Silent, Publications: options.Publications}}
	for _, name := range options.Ignore {
		ignored, err := findRelation(ctx, conn, name)
		if err != nil {
			return nil, fmt.Errorf("--ignore %s: %w", name, err)
		}
		p.options.Ignore = append(p.options.Ignore, ignored.Name)
		p.note("%s is ignored: publish its changes yourself, or they show only when the cache's TTL ends", ignored.Name)
	}
	var problems []error
	for _, use := range usesOf(s.mapping) {
		if err := p.add(ctx, conn, use); err != nil {
			problems = append(problems, fmt.Errorf("`%s`, which `%s` is read from: %w", use.Scans[0].Table, use.Type, err))
		}
	}
	return p, errors.Join(problems...)
}

func (p *Plan) ignores(r relation) bool { return slices.Contains(p.options.Ignore, r.Name) }

// table returns the plan's entry for the relation, and adds one if there is none.
func (p *Plan) table(ctx context.Context, conn *pgx.Conn, r relation) (*table, error) {
	if at := slices.IndexFunc(p.tables, func(t *table) bool { return t.Name == r.Name }); at >= 0 {
		return p.tables[at], nil
	}
	below, err := relations(ctx, conn, descendants, r.Name)
	if err != nil {
		return nil, err
	}
	t := &table{relation: r, descendants: slices.DeleteFunc(below, p.ignores)}
	for _, each := range t.withDescendants() {
		if each.Unlogged {
			p.note("%s is unlogged, so a crash of the server empties it with no event", each.Name)
		}
		if what := each.kindWithoutTriggers(); what != "" {
			return nil, fmt.Errorf("%s is %s, whose changes no trigger sees: give --ignore %[1]s, and invalidate the type whenever it changes", each.Name, what)
		}
	}
	p.tables = append(p.tables, t)
	return t, nil
}
