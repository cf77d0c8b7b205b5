package sqldb

import (
	"context"
	"database/sql/driver"
	"slices"
	"strings"
)

// blockStart opens a compound statement, which only MariaDB runs outside a routine.
const blockStart = "BEGIN NOT ATOMIC "

// fitOneBlock reports whether the statements are several SHOWs. Queries stay out of blocks, where they could be neither timed out nor safely prepared.
func fitOneBlock(statements []Statement) bool {
	return len(statements) > 1 && !slices.ContainsFunc(statements, func(s Statement) bool { return !strings.HasPrefix(s.SQL, "SHOW ") || len(s.Args) > 0 })
}

// isLongBlock reports whether a block is not worth preparing, since there are too many combinations of that many tables.
func isLongBlock(query string) bool {
	const maxPrepared = 3
	return strings.HasPrefix(query, blockStart) && strings.Count(query, "; ") > maxPrepared
}

// readBlock runs the statements in one round trip.
func (c *stdlibConn) readBlock(ctx context.Context, statements []Statement) (results [][]Row, err error) {
	var block strings.Builder
	for _, statement := range statements {
		block.WriteString(statement.SQL + "; ")
	}
	err = c.withResult(ctx, blockStart+block.String()+"END", nil, func(result driver.Rows) error {
		sets, hasSets := result.(driver.RowsNextResultSet)
		for {
			rows, err := readRows(ctx, result)
			if results = append(results, rows); err != nil || !hasSets || len(results) == len(statements) {
				return err
			}
			if err := sets.NextResultSet(); err != nil {
				return err
			}
		}
	})
	return results, err
}
