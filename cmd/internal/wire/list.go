package wire

import (
	"encoding/json"
	"errors"
	"strconv"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// FilterQuery reads a query, and how its condition must fit into the caller's statement.
func (d Decoder) FilterQuery(body *jsontree.Node) (engine.Query, engine.FilterOptions, error) {
	query, err := d.Query(body, "alias", "first_placeholder")
	alias, aliasErr := optionalText(body, "alias")
	first, firstErr := optionalCount(body, "first_placeholder")
	return query, engine.FilterOptions{Alias: alias, FirstPlaceholder: first}, errors.Join(err, aliasErr, firstErr)
}

// ListQuery reads a query and the page that it asks for.
func (d Decoder) ListQuery(body *jsontree.Node) (engine.Query, engine.Page, error) {
	query, err := d.Query(body, "limit", "cursor")
	cursor, cursorErr := optionalText(body, "cursor")
	limit, limitErr := optionalCount(body, "limit")
	return query, engine.Page{Limit: limit, Cursor: cursor}, errors.Join(err, cursorErr, limitErr)
}

func optionalText(body *jsontree.Node, key string) (string, error) {
	node := body.Get(key)
	if !node.Given() {
		return "", nil
	}
	if err := expect(node, jsontree.String); err != nil {
		return "", Fail(BadRequest, "%s: %v", key, err)
	}
	return node.Text, nil
}

func optionalCount(body *jsontree.Node, key string) (int, error) {
	node := body.Get(key)
	if !node.Given() {
		return 0, nil
	}
	count, err := strconv.ParseInt(node.Text, 10, 32)
	if err != nil || count < 1 || !node.Is(jsontree.Number) {
		return 0, Fail(BadRequest, "%s: expected a whole number from 1", key)
	}
	return int(count), nil
}

// AppendFilter appends an SQL condition.
func AppendFilter(dst []byte, filter *engine.Filter, explain bool) ([]byte, error) {
	args, err := json.Marshal(filter.Args)
	dst = jsontree.AppendString(append(Begin(dst, filter.Version), `,"kind":`...), filter.Kind)
	dst = jsontree.AppendString(append(dst, `,"table":`...), filter.Table)
	dst = jsontree.AppendString(append(dst, `,"sql":`...), filter.SQL)
	dst = append(append(dst, `,"args":`...), args...)
	dst = jsontree.AppendArray(append(dst, `,"pieces":`...), filter.Pieces, jsontree.AppendString)
	dst = jsontree.AppendArray(append(dst, `,"values":`...), filter.Values, jsontree.AppendString)
	return endWithPlan(dst, &filter.Report, filter.Plan, explain), err
}

// AppendList appends a page of a list.
func AppendList(dst []byte, list *engine.List, explain bool) []byte {
	dst = append(jsontree.AppendArray(append(Begin(dst, list.Version), `,"uids":`...), list.UIDs, cedarjson.AppendUID), `,"cursor":`...)
	if list.Cursor == "" {
		return endWithPlan(append(dst, "null"...), &list.Report, list.Plan, explain)
	}
	return endWithPlan(jsontree.AppendString(dst, list.Cursor), &list.Report, list.Plan, explain)
}
