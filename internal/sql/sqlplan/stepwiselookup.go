package sqlplan

import (
	"context"
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// lookupsPerStatement is a power of two. A smaller batch is padded to the next power of two, so that a few prepared statements serve all sizes.
const lookupsPerStatement = 32

// maxSharedLookups is the most lookups in different tables that share a statement. Each widens the rows of all.
const maxSharedLookups = 12

// tableRead is some lookups in one table, which goes by the name t.
type tableRead struct {
	table sqlmap.Rows
	row   selection
	count int
	where func(i int, args *sqldialect.Args) string
	// found gets the rows of each lookup.
	found [][]sqldb.Cell
}

// lookup is one branch of a statement's UNION.
type lookup struct {
	read  *tableRead
	index int
	// offset is how many of the statement's columns belong to the reads before this one.
	offset int
}

// run fills in what each read finds.
func (s *stepwiseReader) run(ctx context.Context, reads []*tableRead) error {
	var shared []lookup
	width := 0
	for _, read := range reads {
		s.used, read.found = append(s.used, read.table), make([][]sqldb.Cell, read.count)
		if s.sharesStatements && read.count > 0 && read.count <= 2 && len(shared)+read.count <= maxSharedLookups && keepsItsTypes(read.row) {
			shared, width = append(shared, read.lookups(width)...), width+len(read.row)
			continue
		}
		for chunk := range slices.Chunk(read.lookups(0), lookupsPerStatement) {
			if err := s.lookUp(ctx, chunk, len(read.row), true); err != nil {
				return err
			}
		}
	}
	if shared == nil {
		return nil
	}
	return s.lookUp(ctx, shared, width, false)
}

func (r *tableRead) lookups(offset int) []lookup {
	lookups := make([]lookup, r.count)
	for i := range lookups {
		lookups[i] = lookup{r, i, offset}
	}
	return lookups
}

// keepsItsTypes reports whether a UNION with NULLs leaves each output as it is. It may change the type of an unsigned number.
func keepsItsTypes(row selection) bool {
	return !slices.ContainsFunc(row, func(o output) bool {
		c, plain := o.(columnOutput)
		if !plain || c.form != asValue || c.column.Class != sqldialect.Int && c.column.Class != sqldialect.Bool {
			return false
		}
		return c.column.Computed || strings.Contains(c.column.Type, "unsigned") || strings.HasPrefix(c.column.Type, "bit")
	})
}

// lookUp runs one statement. Each row has the place of its lookup, and then width columns, which are NULL but for the lookup's own.
func (s *stepwiseReader) lookUp(ctx context.Context, lookups []lookup, width int, pad bool) error {
	opening := "(SELECT "
	if s.dialect == sqldialect.SQLite {
		opening = "SELECT * FROM (SELECT "
	}
	args := &sqldialect.Args{Dialect: s.dialect}
	var selected string
	branch := func(place, i int) string {
		l := lookups[i]
		if i == 0 || l.read != lookups[i-1].read {
			selected = strings.Repeat(", NULL", l.offset) + s.outputs(l.read.row) + strings.Repeat(", NULL", width-l.offset-len(l.read.row))
		}
		return opening + strconv.Itoa(place) + selected + " FROM " + l.read.table.SQL + " t WHERE " + l.read.where(l.index, args) + ")"
	}
	var branches []string
	if pad {
		branches = padded(len(lookups), branch)
	} else {
		for i := range lookups {
			branches = append(branches, branch(i, i))
		}
	}
	rows, err := sqldb.Query(ctx, s.reader, strings.Join(branches, " UNION ALL "), args.Values...)
	for _, row := range rows {
		if place := int(row[0].Int); place < len(lookups) {
			l := lookups[place]
			l.read.found[l.index] = append(l.read.found[l.index], sqldb.Cell{Kind: sqldb.List, Items: row[1+l.offset:][:len(l.read.row)]})
		}
	}
	return err
}

// outputs selects a row's columns, and NULL for each cell that another table fills.
func (s *stepwiseReader) outputs(row selection) string {
	outputs := make([]string, len(row))
	for i, o := range row {
		outputs[i] = ", NULL"
		if column, plain := o.(columnOutput); plain {
			outputs[i] = ", " + column.sql(s.dialect, "t")
		}
	}
	return strings.Join(outputs, "")
}

// padded writes size items, then repeats the last up to a power of two.
func padded(size int, write func(place, item int) string) []string {
	written := make([]string, 1<<bits.Len(uint(size-1)))
	for place := range written {
		written[place] = write(place, min(place, size-1))
	}
	return written
}
