package capture

import (
	"context"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"
	"github.com/jackc/pgx/v5"
)

// dependencyFinder adds to a plan the tables that a type is read from indirectly: beneath a view, in a subquery or in a function.
// A row of those does not tell which entity it belongs to, so any change to one invalidates the whole type.
type dependencyFinder struct {
	plan       *Plan
	conn       *pgx.Conn
	entityType types.EntityType
	through    string // where the search began, for notes
	visited    map[string]bool
}

func (p *Plan) dependencyFinder(conn *pgx.Conn, entityType types.EntityType, through string) *dependencyFinder {
	return &dependencyFinder{p, conn, entityType, through, map[string]bool{}}
}

func (f *dependencyFinder) firstVisit(name string) bool {
	first := !f.visited[name]
	f.visited[name] = true
	return first
}

// sql follows a condition or a function's body. searchPath is the function's own, if it has one.
func (f *dependencyFinder) sql(ctx context.Context, what, text, searchPath string) error {
	var m mentions
	m.scan(text)
	f.plan.noteTime(what, text)
	if m.dynamic {
		f.unknown(what + " builds SQL as it runs")
	}
	tables, err := relations(ctx, f.conn, relationMentioned, m.relations.schemas, m.relations.names, searchPath)
	if err != nil {
		return err
	}
	called, err := routines(ctx, f.conn, routineMentioned, m.functions.schemas, m.functions.names, searchPath, text)
	if err != nil {
		return err
	}
	return f.all(ctx, tables, called)
}

func (f *dependencyFinder) unknown(why string) {
	f.plan.readsState = true
	f.plan.note("`%s` may miss changes: %s, so the tables that it reads cannot all be known. Publish their changes yourself", f.entityType, why)
}

func (f *dependencyFinder) all(ctx context.Context, tables []relation, called []routine) error {
	for _, r := range tables {
		if err := f.relation(ctx, r); err != nil {
			return err
		}
	}
	for _, r := range called {
		if err := f.routine(ctx, r); err != nil {
			return err
		}
	}
	return nil
}

func (f *dependencyFinder) relation(ctx context.Context, r relation) error {
	if f.plan.ignores(r) || !f.firstVisit(r.Name) {
		return nil
	}
	if r.isView() {
		return f.view(ctx, r)
	}
	t, err := f.plan.table(ctx, f.conn, r)
	if err != nil {
		return fmt.Errorf("through %s: %w", f.through, err)
	}
	if t.addWholeType(f.entityType) {
		f.plan.note("`%s` is read through %s, so any change to %s invalidates every `%[1]s`; "+
			"to invalidate them one by one, --ignore %[3]s and add triggers of your own", f.entityType, f.through, r.Name)
	}
	policies, err := f.plan.source.policiesOf(ctx, f.conn, r)
	if err != nil {
		return err
	}
	return f.conditions(ctx, "row-level security on "+r.Name, policies)
}

func (f *dependencyFinder) conditions(ctx context.Context, what string, conditions []string) error {
	for _, condition := range conditions {
		if err := f.sql(ctx, what, condition, ""); err != nil {
			return err
		}
	}
	return nil
}

func (f *dependencyFinder) view(ctx context.Context, view relation) error {
	f.plan.views = append(f.plan.views, view.Name)
	beneath, err := relations(ctx, f.conn, readByView, view.Name)
	if err != nil {
		return err
	}
	called, err := routines(ctx, f.conn, calledByView, view.Name)
	if err != nil {
		return err
	}
	if len(beneath)+len(called) == 0 {
		f.plan.note("the view %s names no table, so none of its changes is captured", view.Name)
	}
	return f.all(ctx, beneath, called)
}

func (f *dependencyFinder) routine(ctx context.Context, r routine) error {
	if !f.firstVisit(r.Signature) {
		return nil
	}
	if r.Language != "sql" && r.Language != "plpgsql" {
		if !r.Immutable {
			f.unknown(fmt.Sprintf("the function %s is written in %s", r.Signature, r.Language))
		}
		return nil
	}
	f.plan.routines = append(f.plan.routines, r.Signature)
	return f.sql(ctx, "the function "+r.Signature, r.Body, r.SearchPath)
}

// addWholeType makes any change to the table invalidate the whole type. It returns false if that was already so.
func (t *table) addWholeType(name types.EntityType) bool {
	if slices.Contains(t.wholeTypes, name) {
		return false
	}
	t.wholeTypes = append(t.wholeTypes, name)
	return true
}
