package sqldb

import (
	"context"
	"slices"
	"strings"
)

// blockStart opens a compound statement, which only MariaDB runs outside a routine.
const blockStart = "BEGIN NOT ATOMIC "

// fitOneBlock reports whether the statements are several SHOWs. Queries stay out of blocks, where they could be neither timed out nor safely prepared.
func fitOneBlock(statements []Statement) bool {
	return len(statements) > 1 && !slices.ContainsFunc(statements, func(s Statement) bool { return !strings.HasPrefix(s.SQL, "SHOW ") || len(s.Args) > 0 })
}

// readBlock runs the statements in one round trip.
func (c *stdlibConn) readBlock(ctx context.Context, statements []Statement) (results [][]Row, err error) {
	var block strings.Builder
	for _, statement := range statements {
		block.WriteString(statement.SQL + "; ")
	}
	result, err := c.conn.QueryContext(ctx, blockStart+block.String()+"END")
	if err != nil {
		return nil, err
	}
	defer func() { _ = result.Close() }()
	for more := true; more; more = result.NextResultSet() {
		rows, err := scanRows(result)
		if err != nil {
			return nil, err
		}
		results = append(results, rows)
	}
	return results, result.Err()
}
