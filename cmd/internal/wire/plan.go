package wire

import (
	"encoding/json"

	"github.com/shingle-authz/shingle/engine"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// endWithPlan is End for a list or a filter, whose explanation may also hold a plan.
func endWithPlan(dst []byte, report *engine.Report, plan *engine.Plan, explain bool) []byte {
	if dst = End(dst, report, explain); plan == nil || !explain {
		return dst
	}
	dst = jsontree.AppendString(append(dst[:len(dst)-len("}}")], `,"plan":{"name":`...), plan.Name)
	dst = jsontree.AppendArray(append(dst, `,"missing_indexes":`...), plan.MissingIndexes, jsontree.AppendString)
	dst = jsontree.AppendArray(append(dst, `,"statements":`...), plan.Statements, appendStatement)
	return append(dst, "}}}"...)
}

func appendStatement(dst []byte, statement engine.Statement) []byte {
	args, _ := json.Marshal(statement.Args) //nolint:errchkjson // They are strings and integers.
	dst = jsontree.AppendString(append(dst, `{"purpose":`...), statement.Purpose)
	dst = jsontree.AppendString(append(dst, `,"sql":`...), statement.SQL)
	dst = append(append(dst, `,"args":`...), args...)
	return append(appendMilliseconds(append(dst, `,"duration_ms":`...), statement.Duration), '}')
}
