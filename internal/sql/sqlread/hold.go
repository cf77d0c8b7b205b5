package sqlread

import (
	"context"

	"github.com/shingle-authz/shingle/internal/sql/sqldb"
)

// Hold returns a context in which all reads see one snapshot. See sqldb.DB.Hold.
func (s *Source) Hold(ctx context.Context) (_ context.Context, release func()) { return s.db.Hold(ctx) }

// SelectRows returns the rows of a statement whose columns are text or integers.
func (s *Source) SelectRows(ctx context.Context, sql string, args []any) ([][]string, error) {
	rows, err := sqldb.Query(sqldb.Long(ctx), s.db, sql, args...)
	texts := make([][]string, len(rows))
	for i, row := range rows {
		texts[i] = make([]string, len(row))
		for j := range row {
			texts[i][j] = row[j].ID()
		}
	}
	return texts, err
}
