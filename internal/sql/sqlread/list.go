package sqlread

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqlcatalog"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// Lists implements facts.Lister.
func (s *Source) Lists(name types.EntityType) bool { return s.config[name] != nil }

// ListIDs implements facts.Lister. Few indexes are in byte order, so each page may read all the ids.
func (s *Source) ListIDs(ctx context.Context, listing facts.Listing) ([]types.String, error) {
	return sqlmap.UntilConfirmed(func() ([]types.String, error) {
		mapping := s.Mapping(listing.Schema)
		entity := mapping.Entities[listing.Type]
		if entity == nil {
			return nil, fmt.Errorf("entity type `%.100s` is not both mapped and declared", listing.Type)
		}
		ids, err := s.selectIDs(ctx, entity, listing)
		if err = s.Confirm(ctx, mapping, []sqlmap.Rows{entity.Rows}, err); err != nil {
			return nil, err
		}
		return ids, nil
	})
}

func (s *Source) selectIDs(ctx context.Context, entity *sqlmap.Entity, listing facts.Listing) ([]types.String, error) {
	if entity.Problem != nil {
		return nil, fmt.Errorf("listing `%s`: %s", listing.Type, entity.Problem.Cause)
	}
	d := s.db.Dialect()
	args := &sqldialect.Args{Dialect: d}
	id := d.Bytes(entity.ID.At(d, "t"))
	where := id + " IS NOT NULL"
	if listing.After != nil {
		after := string(*listing.After)
		if !utf8.ValidString(after) {
			return nil, errors.New("the id to list from is not UTF-8")
		}
		if d == sqldialect.Postgres { // It holds no NUL, so no id lies between the two.
			after, _, _ = strings.Cut(after, "\x00")
		}
		where = id + " > " + d.Bytes(sqldialect.TextExpr(args.Add(after)))
	}
	sql := fmt.Sprintf("SELECT DISTINCT %s FROM %s t WHERE %s ORDER BY 1 LIMIT %s", id, entity.Rows.SQL, where, args.Add(int64(listing.Limit)))
	rows, err := sqldb.Query(sqldb.Long(ctx), s.db, sql, args.Values...)
	if err != nil {
		return nil, err
	}
	return idsOf(rows)
}

// SelectPage runs a statement whose columns are an id, as text, and whether to leave that id out.
// It also confirms the tables of the used rows. Its error must still go through Confirm.
func (s *Source) SelectPage(ctx context.Context, mapping *sqlmap.Mapping, used []sqlmap.Rows, sql string, args []any) (ids []types.String, leftOut map[types.String]bool, err error) {
	rows, err := sqlcatalog.QueryAndConfirm(ctx, s.db, mapping, used, sqldb.Statement{SQL: sql, Args: args})
	if err != nil {
		return nil, nil, err
	}
	leftOut = map[types.String]bool{}
	for _, row := range rows {
		if row[1].True() {
			leftOut[types.String(row[0].Text)] = true
		}
	}
	ids, err = idsOf(rows)
	return ids, leftOut, err
}

// SelectValue returns the text of the first value that a statement gives, or nil if it gives no row.
func (s *Source) SelectValue(ctx context.Context, sql string, args []any) (*string, error) {
	rows, err := sqldb.Query(sqldb.Long(ctx), s.db, sql, args...)
	if err != nil || len(rows) == 0 {
		return nil, err
	}
	return new(rows[0][0].ID()), nil
}

// StagesNeeded returns how many times over the query's recursions use up the rounds that a MariaDB session has by default,
// or 0 if that is more than most. A tenth of a limit is left for the data to grow. MariaDB ends a recursion there with only a warning.
func (s *Source) StagesNeeded(ctx context.Context, sql string, args []any, most int) (int, error) {
	const cutShort = 1931
	const limited = "SET STATEMENT max_recursive_iterations = @@global.max_recursive_iterations * %d DIV 10, max_error_count = 65535 FOR %s"
	for stages := 1; stages <= most; stages *= 2 {
		results, err := s.db.Read(sqldb.Long(ctx), sqldb.Statement{SQL: fmt.Sprintf(limited, stages*10-1, sql), Args: args}, sqldb.Statement{SQL: "SHOW WARNINGS"})
		if err != nil {
			return 0, err
		}
		if !slices.ContainsFunc(results[1], func(warning sqldb.Row) bool { return warning[1].Int == cutShort }) {
			return stages, nil
		}
	}
	return 0, nil
}

func idsOf(rows []sqldb.Row) ([]types.String, error) {
	ids := make([]types.String, len(rows))
	for i, row := range rows {
		if ids[i] = types.String(row[0].Text); !utf8.ValidString(row[0].Text) {
			return nil, fmt.Errorf("the id %.100q is not UTF-8", row[0].Text)
		}
	}
	return ids, nil
}
