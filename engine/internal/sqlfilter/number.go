package sqlfilter

import (
	"strconv"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

func (t *translator) compare(a value, operator string, b value) string {
	return t.numberOf(a) + " " + operator + " " + t.numberOf(b)
}

func (t *translator) numberOf(v value) string {
	var units int64
	switch literal := v.literal.(type) {
	case types.Long:
		units = int64(literal)
	case types.Datetime:
		units = literal.Milliseconds()
	case types.Duration:
		units = literal.ToMilliseconds()
	case types.Decimal:
		whole, fraction, _ := strings.Cut(literal.String(), ".")
		units, _ = strconv.ParseInt(whole+(fraction + "0000")[:4], 10, 64)
	default:
		return v.number
	}
	return t.integer(t.args.Add(units))
}

func (t *translator) arithmetic(op expr.Op, operands []value, next continuation) string {
	if op == expr.Negate {
		op, operands = expr.Subtract, []value{known(types.Long(0)), operands[0]}
	}
	if operands[0].kind != schema.Long || operands[1].kind != schema.Long {
		return Never
	}
	return t.compute(operands[0], op, operands[1], schema.Long, next)
}

// compute works in a type that cannot overflow, then tests that the result fits. In SQL an overflow would fail the whole statement.
func (t *translator) compute(a value, op expr.Op, b value, kind schema.Kind, next continuation) string {
	operator := map[expr.Op]string{expr.Add: " + ", expr.Subtract: " - ", expr.Multiply: " * "}[op]
	result := "(" + t.widened(t.numberOf(a)) + operator + t.widened(t.numberOf(b)) + ")"
	return and(t.isLong(result), next(value{kind: kind, number: result}))
}

func (t *translator) widened(number string) string {
	switch t.d {
	case sqldialect.Postgres:
		return "CAST(" + number + " AS numeric)"
	case sqldialect.SQLite: // SQLite has no wider type, but turns a result that overflows into a float.
		return number
	default:
		return "CAST(" + number + " AS DECIMAL(65, 0))"
	}
}

// isLong returns the condition under which a whole number fits in 64 bits. SQLite turns one that does not into a float.
func (t *translator) isLong(number string) string {
	if t.d == sqldialect.SQLite {
		return "typeof(" + number + ") = 'integer'"
	}
	return number + " BETWEEN -9223372036854775808 AND 9223372036854775807"
}

// inRange returns the condition under which Cedar can hold a value that was read.
func (t *translator) inRange(v value) string {
	if v.number == "" {
		return Always
	}
	return t.isLong(v.number)
}
