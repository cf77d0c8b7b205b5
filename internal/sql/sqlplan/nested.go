package sqlplan

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqlcatalog"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// maxCombined is the most needs that share a statement.
const maxCombined = 4

// statementKey names the plans of a statement: one for each need, or with batch, one for them all.
type statementKey struct {
	serials [maxCombined]uint64
	batch   bool
}

// nestedStatement is a Postgres statement. Each of its parameters is made from one task.
type nestedStatement struct {
	sql    string
	params []param
}

type param struct {
	task int
	text func(task) string
}

// runNested answers the tasks in one round trip. Those of one request share a statement. A larger batch
// gets one for each plan, because a statement for each mixture of plans would seldom be used twice.
// It also confirms the types of the id columns that ruled some ids out.
func (p *Planner) runNested(ctx context.Context, reader sqldb.Reader, tasks []task, ruledOut []*sqlmap.Entity, a *assembler) error {
	groups := [][]task{tasks}
	combined := len(tasks) > 0 && likeOneRequest(tasks)
	if combined {
		slices.SortFunc(tasks, func(a, b task) int { return cmp.Compare(a.plan.serial, b.plan.serial) })
	} else {
		groups = byPlan(tasks)
	}
	statements := make([]sqldb.Statement, len(groups))
	for i, group := range groups {
		if combined || len(group) == 1 {
			statements[i] = p.combinedStatement(group)
		} else {
			statements[i] = p.batchStatement(group)
		}
		statements[i].Arena = &a.arena
	}
	for _, entity := range ruledOut {
		guard := sqlcatalog.Guard([]sqlmap.Rows{entity.Rows}, func(column *sqldialect.Column) bool { return slices.Contains(entity.ID.Leaves(), column) })
		statements = append(statements, sqldb.Statement{SQL: "SELECT true WHERE " + guard})
	}
	results, err := reader.Read(ctx, statements...)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(results, func(rows []sqldb.Row) bool { return len(rows) == 0 }) {
		return sqlmap.ErrChanged
	}
	for i, group := range groups {
		cells := slices.Concat(results[i]...)
		if len(cells) != len(group) {
			return fmt.Errorf("the database answered %d of %d lookups", len(cells), len(group))
		}
		for j, t := range group {
			a.answer(t, cells[j].Items)
		}
	}
	return nil
}

func likeOneRequest(tasks []task) bool {
	if len(tasks) <= 2 || len(tasks) > maxCombined {
		return len(tasks) <= 2
	}
	for i, t := range tasks {
		if slices.ContainsFunc(tasks[:i], func(earlier task) bool { return earlier.UID.Type == t.UID.Type }) {
			return false
		}
	}
	return true
}

// combinedStatement gives one row, with a cell for each task.
func (p *Planner) combinedStatement(tasks []task) sqldb.Statement {
	var key statementKey
	for i, t := range tasks {
		key.serials[i] = t.plan.serial
	}
	statement, known := p.statements.Get(key)
	if !known {
		w := &nestedWriter{}
		cells := make([]string, len(tasks))
		for w.task = range tasks {
			cells[w.task] = w.root(tasks[w.task].plan.root)
		}
		selected := strings.Join(cells, ",\n")
		statement = &nestedStatement{"SELECT " + selected + w.guard(selected), w.params}
		p.statements.Add(key, statement)
	}
	args := make([]any, len(statement.params))
	for i, param := range statement.params {
		args[i] = param.text(tasks[param.task])
	}
	return sqldb.Statement{SQL: statement.sql, Args: args, FixedTypes: true}
}

// batchStatement gives one row for each task, in order. Each task brings its own members to probe for,
// so the work grows with the batch and not with its square.
func (p *Planner) batchStatement(tasks []task) sqldb.Statement {
	key := statementKey{serials: [maxCombined]uint64{tasks[0].plan.serial}, batch: true}
	statement, known := p.statements.Get(key)
	if !known {
		w := &nestedWriter{batch: true}
		cell := w.root(tasks[0].plan.root)
		var arrays, names []string
		for i := range w.params {
			arrays, names = append(arrays, fmt.Sprintf("$%d::text[]", i+1)), append(names, fmt.Sprintf("p%d", i+1))
		}
		statement = &nestedStatement{fmt.Sprintf("SELECT %s\nFROM unnest(%s) WITH ORDINALITY need (%s, place)%s ORDER BY place",
			cell, strings.Join(arrays, ", "), strings.Join(names, ", "), w.guard(cell)), w.params}
		p.statements.Add(key, statement)
	}
	args := make([]any, len(statement.params))
	texts := make([]string, len(tasks))
	for i, param := range statement.params {
		for j, t := range tasks {
			texts[j] = param.text(t)
		}
		args[i] = arrayLiteral(texts)
	}
	return sqldb.Statement{SQL: statement.sql, Args: args, FixedTypes: true}
}

// arrayLiteral writes the value of an array parameter.
func arrayLiteral(items []string) string {
	literal := append(make([]byte, 0, 64), '{')
	for i, item := range items {
		if i > 0 {
			literal = append(literal, ',')
		}
		literal = append(literal, '"')
		for _, c := range []byte(item) {
			if c == '"' || c == '\\' {
				literal = append(literal, '\\')
			}
			literal = append(literal, c)
		}
		literal = append(literal, '"')
	}
	return string(append(literal, '}'))
}
