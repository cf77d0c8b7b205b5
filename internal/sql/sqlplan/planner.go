// Package sqlplan reads the needs of a round from the tables of a mapping. Start with Planner.Fetch.
//
// The parts that a need asks for become a plan: a tree that says which columns, links, references and ancestors to read (plan.go, build.go).
// Postgres runs the whole tree as one nested statement (nested*.go). MySQL and SQLite run it one table at a time,
// and follow no references (stepwise.go). Both give the same nested rows, which one assembler turns into entities (assemble.go).
package sqlplan

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

const cachedPlans = 1024

// Planner is safe for concurrent use.
type Planner struct {
	mapping    *sqlmap.Mapping
	plans      *lru.Cache[string, *plan]
	statements *lru.Cache[statementKey, *nestedStatement]
	made       atomic.Uint64
}

// New returns a planner with empty caches.
func New(mapping *sqlmap.Mapping) *Planner {
	p := &Planner{mapping: mapping}
	p.plans, _ = lru.New[string, *plan](cachedPlans)
	p.statements, _ = lru.New[statementKey, *nestedStatement](cachedPlans)
	return p
}

// Mapping returns the mapping that the planner reads by.
func (p *Planner) Mapping() *sqlmap.Mapping { return p.mapping }

// task is a need that takes I/O.
type task struct {
	facts.Need
	plan *plan
}

// Fetch is facts.Source's Fetch. On Postgres it calls reader at most once.
// It returns sqlmap.ErrChanged, and no answer, if a migration has outdated the mapping.
func (p *Planner) Fetch(ctx context.Context, reader sqldb.Reader, query *facts.Query) ([]*facts.Entity, error) {
	a := newAssembler(p.mapping.Schema, len(query.Needs))
	defer a.release()
	tasks := make([]task, 0, len(query.Needs))
	var ruledOut []*sqlmap.Entity // the types of ids that the id column cannot hold
	for _, need := range query.Needs {
		entity := p.mapping.Entities[need.UID.Type]
		switch declared := a.schema.Entity(need.UID.Type); {
		case entity == nil && declared.Bare():
			a.found = append(a.found, facts.Absent(a.schema, need.UID))
		case entity == nil:
			return nil, fmt.Errorf("entity type `%s` is not mapped", need.UID.Type)
		case entity.Problem != nil:
			a.found = append(a.found, facts.Broken(a.schema, need.UID, entity.Problem.Cause))
		case !canHold(p.mapping.Dialect, entity.ID, string(need.UID.ID)):
			if a.found = append(a.found, facts.Absent(a.schema, need.UID)); !slices.Contains(ruledOut, entity) {
				ruledOut = append(ruledOut, entity)
			}
		default:
			tasks = append(tasks, task{need, p.planFor(entity, need.Parts, query)})
		}
	}
	var err error
	switch {
	case len(tasks)+len(ruledOut) == 0:
	case p.mapping.Dialect == sqldialect.Postgres:
		err = p.runNested(ctx, reader, tasks, ruledOut, a)
	default:
		err = p.runStepwise(ctx, reader, tasks, ruledOut, a)
	}
	if err = cmp.Or(err, ctx.Err()); err != nil {
		return nil, err
	}
	return a.finish(), nil
}

func (p *Planner) planFor(entity *sqlmap.Entity, want *facts.Parts, query *facts.Query) *plan {
	kept, readsAhead := query.ForCache, p.mapping.Dialect == sqldialect.Postgres && !query.Reload
	key := string(appendShape(appendName(appendFlags(make([]byte, 0, 256), kept, readsAhead), entity.Declared.Name), want))
	found, known := p.plans.Get(key)
	if !known {
		b := builder{mapping: p.mapping, kept: kept, readsAhead: readsAhead}
		found = &plan{serial: p.made.Add(1), root: b.node(entity, rootOf(want))}
		p.plans.Add(key, found)
	}
	return found
}

// byPlan groups tasks, in the order in which their plans first occur.
func byPlan(tasks []task) [][]task {
	var groups [][]task
	at := map[*plan]int{}
	for _, t := range tasks {
		if _, seen := at[t.plan]; !seen {
			at[t.plan], groups = len(groups), append(groups, nil)
		}
		groups[at[t.plan]] = append(groups[at[t.plan]], t)
	}
	return groups
}

func canHold(d sqldialect.Dialect, column *sqldialect.Column, id string) bool {
	_, possible := d.Key(column, id)
	return possible
}
