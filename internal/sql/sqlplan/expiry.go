package sqlplan

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// timer asks how long it is until one of an entity's rows begins or ceases to count. What was read of the entity expires then.
type timer struct {
	entity *sqlmap.Entity
	rows   *sqlmap.Rows
	owner  *sqldialect.Column // holds the entity's id
}

// timersOf returns the timers for an entity's own rows and for some of its links.
func timersOf(entity *sqlmap.Entity, links []*sqlmap.Link) (timers []timer) {
	add := func(t timer) {
		if t.rows.Upcoming != "" && !slices.Contains(timers, t) {
			timers = append(timers, t)
		}
	}
	add(timer{entity, &entity.Rows, entity.ID})
	for _, link := range links {
		add(timer{entity, &link.Rows, link.From})
	}
	return timers
}

// links lists the links that the outputs read.
func (s selection) links() (links []*sqlmap.Link) {
	for _, o := range s {
		switch o := o.(type) {
		case *linkOutput:
			links = append(links, o.link)
		case *probeOutput:
			links = append(links, o.link)
		case *walk:
			links = append(links, parentLinks(o.types[0])...)
		}
	}
	return links
}

func parentLinks(entity *sqlmap.Entity) (links []*sqlmap.Link) {
	for _, parent := range entity.Parents {
		if parent.Link != nil {
			links = append(links, parent.Link)
		}
	}
	return links
}

// sql gives the milliseconds to wait, or NULL, for the rows that meet a condition. They go by the name shingle_due.
func (t timer) sql(d sqldialect.Dialect, isOwner func(sqldialect.Expr) string) string {
	return fmt.Sprintf("(SELECT min(%s) FROM %s shingle_due WHERE %s)", sqlmap.WaitColumn, t.rows.Upcoming, isOwner(t.owner.At(d, "shingle_due")))
}

func (t timer) sqlFor(d sqldialect.Dialect, id sqldialect.Expr) string {
	return t.sql(d, func(owner sqldialect.Expr) string { return d.Equal(owner, id) })
}

// timerRows returns a table, named shingle_ids, of the ids in the walk that a timer is about.
func (w *walk) timerRows(t timer, idColumns string) string {
	var numbers []string
	for i, e := range w.edges {
		if e.child == t.entity {
			numbers = append(numbers, strconv.Itoa(i))
		}
		if e.parent == t.entity.Declared.Name { // An ancestor that has no row yet may be about to get one.
			numbers = append(numbers, strconv.Itoa(-1-i))
		}
	}
	return fmt.Sprintf("(SELECT DISTINCT %s FROM %s WHERE edge IN (%s)) shingle_ids", idColumns, walkName, strings.Join(numbers, ", "))
}

// readTimers runs before the rows are read, so that a bound which passes in between is not missed.
func (s *stepwiseReader) readTimers(ctx context.Context, n *node, tasks []task) error {
	for _, t := range n.timers {
		for chunk := range slices.Chunk(tasks, lookupsPerStatement) {
			args := &sqldialect.Args{Dialect: s.dialect}
			waits := padded(len(chunk), func(_, i int) string {
				return t.sql(s.dialect, func(owner sqldialect.Expr) string { return s.dialect.Is(owner, string(chunk[i].UID.ID), args) })
			})
			rows, err := sqldb.Query(ctx, s.reader, "SELECT "+strings.Join(waits, ", "), args.Values...)
			if err != nil {
				return err
			}
			for i, task := range chunk {
				s.assembler.noteWait(task.UID, &rows[0][i])
			}
		}
	}
	return nil
}

// noteWait takes a timer's result. The wait is counted from before the statement was sent, so it never ends late.
func (a *assembler) noteWait(uid types.EntityUID, wait *sqldb.Cell) {
	if wait.Kind == sqldb.Null {
		return
	}
	millis, _ := strconv.ParseInt(wait.ID(), 10, 64) // What cannot be read expires at once.
	if a.expiries == nil {
		a.expiries = map[types.EntityUID]time.Time{}
	}
	end := a.began.Add(time.Duration(millis) * time.Millisecond)
	if earlier, known := a.expiries[uid]; !known || end.Before(earlier) {
		a.expiries[uid] = end
	}
}
