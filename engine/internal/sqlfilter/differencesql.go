package sqlfilter

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// Select runs a statement, and returns its rows as text. The caller does not change them.
type Select func(ctx context.Context, sql string, args []any) ([][]string, error)

// Row is one row of a Difference. Principal is set only for a pair.
type Row struct{ Principal, ID types.String }

// Found describes the rows that are gained, or those that are lost.
type Found struct {
	More     bool // there may be rows besides these
	Policies []string
	// Rows holds one for each policy, and then others, at least as many as were asked for.
	Rows []Row
}

// FindBad returns a row that cannot be compared because of bad data, or nil. After it has found one, Find leaves out all such rows.
func (d *Difference) FindBad(ctx context.Context, run Select) (*Row, error) {
	for _, condition := range d.spoiled() {
		w := d.t.newWriter()
		rows, err := d.selectRows(ctx, run, w, w.unionAll(w.changeSelects(condition, w.ownIDs(), true), 1))
		if err != nil {
			return nil, err
		} else if len(rows) > 0 {
			d.sound = d.t.negation(d.t.anyOf(d.bad, d.changedBad))
			return new(rowOf(rows[0])), nil
		}
	}
	return nil, nil //nolint:nilnil // There is none.
}

// Find reads the first rows, which for most changes are all. It reads no fewer than the examples, which must be at most firstRows.
// With an error, it returns what it had found until then.
func (d *Difference) Find(ctx context.Context, run Select, gained bool, examples, firstRows int) (found Found, err error) {
	terms := d.termsOf(gained)
	if broad := d.broadTerm(terms); broad != nil && d.t.pair != nil { // If one side is empty, a database may still go through all of the other.
		if count, err := d.countProduct(ctx, run, broad.base); count == 0 || err != nil {
			return found, err
		}
	}
	seen := map[Row]bool{}
	var others []Row
	read := func(terms []term, limit int) (all bool, err error) {
		rows, err := d.firstRowsOf(ctx, run, terms, limit)
		for _, cells := range rows {
			number, _ := strconv.Atoi(cells[2])
			row, policy := rowOf(cells), terms[number].policy
			isFirst := !slices.Contains(found.Policies, policy)
			if isFirst {
				found.Policies = append(found.Policies, policy)
			}
			if !seen[row] && isFirst {
				found.Rows = append(found.Rows, row)
			} else if !seen[row] {
				others = append(others, row)
			}
			seen[row] = true
		}
		return len(rows) < limit, err
	}
	defer func() { found.Rows = append(found.Rows, others...) }()
	if all, err := read(terms, firstRows+1); all || err != nil {
		return found, err
	}
	for i, each := range terms {
		if !slices.Contains(found.Policies, each.policy) {
			if _, err := read(terms[i:i+1], 1); err != nil {
				return found, err
			}
		}
	}
	// A row may have come several times, by several policies or paths.
	for all := false; !all && len(seen) < examples; {
		firstRows *= 4
		if all, err = read(terms, firstRows); err != nil {
			return found, err
		}
	}
	found.More = true
	return found, nil
}

func (d *Difference) termsOf(gained bool) []term {
	if gained {
		return d.gained
	}
	return d.lost
}

func rowOf(cells []string) Row { return Row{types.String(cells[0]), types.String(cells[1])} }

// firstRowsOf returns rows of three columns, sorted: the principal, the id and the number of the term.
func (d *Difference) firstRowsOf(ctx context.Context, run Select, terms []term, limit int) ([][]string, error) {
	w := d.t.newWriter()
	var selects []string
	for i, each := range terms {
		selects = append(selects, w.changeSelects(w.allOf(each.condition, d.sound), fmt.Sprintf("%s, %d AS k3", w.ownIDs(), i), false)...)
	}
	if selects == nil {
		return nil, nil
	}
	rows, err := d.selectRows(ctx, run, w, w.unionAll(selects, limit))
	return slices.SortedFunc(slices.Values(rows), slices.Compare), err
}

// Candidates returns, in byte order, the ids after the given one whose decision may change or fail. It is not for pairs.
func (d *Difference) Candidates(ctx context.Context, run Select, after *types.String, limit int) ([]types.String, error) {
	w := d.t.newWriter()
	var selects []string
	for _, each := range slices.Concat(d.gained, d.lost, []term{{condition: d.changedBad}}) {
		selects = append(selects, w.changeSelects(each.condition, w.ownIDs(), false)...)
	}
	if selects == nil {
		return nil, nil
	}
	var later string
	if after != nil {
		later = "k2 > " + w.d.Bytes(sqldialect.TextExpr(w.args.Add(string(*after))))
	}
	rows, err := d.selectRows(ctx, run, w, fmt.Sprintf("SELECT k2 FROM (%s) %s WHERE %s ORDER BY 1 LIMIT %d", union(selects), keysAlias, cmp.Or(later, Always), limit))
	return mapSlice(rows, func(cells []string) types.String { return types.String(cells[0]) }), err
}

// union joins selects, and drops repeated rows.
func union(selects []string) string {
	if len(selects) == 1 {
		return "SELECT DISTINCT" + strings.TrimPrefix(selects[0], "SELECT")
	}
	return strings.Join(selects, " UNION ")
}

// ownIDs writes the select list that rowOf reads.
func (w *writer) ownIDs() string {
	principal := "0"
	if w.pair != nil {
		principal = w.d.Bytes(w.pair.id)
	}
	return numbered([]string{principal, w.d.Bytes(w.root.ID.At(w.d, w.alias))})
}

// changeSelects writes selects that together give the rows that meet the condition, some of them several times.
// anyOne says that one row is enough.
func (w *writer) changeSelects(condition *node, output string, anyOne bool) []string {
	switch {
	case condition.String() == Never:
		return nil
	case w.pair != nil:
		return w.pairSelects(condition, output, anyOne)
	}
	return w.selects(w.rootScope(), w.allOf(condition, w.parse(w.root.ID.At(w.d, w.alias).NotNull())), output, w.root.ID.Leaves())
}

func (c *Condition) selectRows(ctx context.Context, run Select, w *writer, marked string) (rows [][]string, err error) {
	const maxSelects = 450 // SQLite takes 500.
	if count := strings.Count(marked, " UNION "); count > maxSelects {
		return nil, fmt.Errorf("%w: it has %d selects, and the limit is %d", ErrTooLarge, count, maxSelects)
	}
	err = c.run("comparing", w, marked, func(sql string, args []any) error {
		rows, err = run(ctx, sql, args)
		return err
	})
	return rows, err
}
