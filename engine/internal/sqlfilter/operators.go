package sqlfilter

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

var (
	orderings        = map[expr.Op]string{expr.Less: "<", expr.LessOrEqual: "<=", expr.Greater: ">", expr.GreaterOrEqual: ">="}
	decimalOrderings = map[types.String]string{"lessThan": "<", "lessThanOrEqual": "<=", "greaterThan": ">", "greaterThanOrEqual": ">="}
)

// isTest is expr.Op.IsTest, with the comparisons of decimals and the tests of addresses, which are calls.
func isTest(e *expr.Expr) bool {
	return e.Op.IsTest() || e.Op == expr.Call && (decimalOrderings[e.Name] != "" || isAddressTest(e.Name))
}

func (t *translator) test(e *expr.Expr, operands []value) (condition string, wellTyped bool) {
	a, b := operands[0], operands[len(operands)-1]
	sets := a.kind == schema.Set && b.kind == schema.Set
	switch op := e.Op; {
	case op.IsEquality():
		return as(op == expr.Equal, t.equal(a, b)), true
	case op == expr.In && a.kind == schema.Reference:
		return t.in(a, b), true
	case op == expr.Is && a.kind == schema.Reference:
		return truth(a.entity == types.EntityType(e.Name)), true
	case op == expr.Like && a.kind == schema.String:
		return t.like(a, e.Pattern), true
	case op == expr.HasTag:
		return t.tag(a, b, nil), true
	case op == expr.Contains && a.kind == schema.Set:
		return t.contains(a, b), true
	case op == expr.ContainsAll && sets:
		return t.containsAll(a, b), true
	case op == expr.ContainsAny && sets:
		if b.stored == nil {
			a, b = b, a
		}
		return t.some(b, func(member value) string { return t.contains(a, member) }), true
	case op == expr.IsEmpty && sets:
		return not(t.some(a, func(value) string { return Always })), true
	case op == expr.Call && isAddressTest(e.Name):
		if a.kind == schema.IP && b.kind == schema.IP {
			return t.testAddress(e.Name, a, b), true
		}
	case op == expr.Call && a.kind == schema.Decimal && b.kind == a.kind:
		return t.compare(a, decimalOrderings[e.Name], b), true
	case orderings[op] != "" && a.kind == b.kind && (a.kind == schema.Long || a.kind == schema.Datetime || a.kind == schema.Duration):
		return t.compare(a, orderings[op], b), true
	}
	return Never, false
}

func (t *translator) equal(a, b value) string {
	switch {
	case a.literal != nil && b.literal != nil:
		return truth(a.literal.Equal(b.literal))
	case a.kind != b.kind || a.entity != b.entity:
		return Never
	case a.literal != nil:
		return t.equal(b, a)
	case a.number != "":
		return t.compare(a, "=", b)
	case a.kind == schema.IP:
		return t.equalAddresses(a, b)
	case a.kind == schema.Set:
		return and(t.containsAll(a, b), t.containsAll(b, a))
	case a.kind == schema.Record:
		return t.equalRecords(a, b)
	case b.literal != nil:
		return t.hasID(a, b.text())
	default:
		return t.equalColumns(a.column, b.column)
	}
}

// equalRecords requires each field to be in neither record, or equal in both.
func (t *translator) equalRecords(a, b value) string {
	names := slices.Concat(a.fieldNames(), b.fieldNames())
	slices.Sort(names)
	var fields []string
	for _, name := range slices.Compact(names) {
		same := t.attribute(a, name, func(x value) string { return t.attribute(b, name, func(y value) string { return t.equal(x, y) }) })
		fields = append(fields, or(same, and(t.has(a, name, false), t.has(b, name, false))))
	}
	return and(fields...)
}

func (v value) fieldNames() []types.String {
	if v.stored != nil {
		return v.stored.Type.Names
	}
	record, _ := v.literal.(types.Record)
	return slices.AppendSeq(slices.Clone(v.keys), record.Keys())
}

// text returns a known string, or the id of a known entity.
func (v value) text() string {
	if uid, isEntity := v.literal.(types.EntityUID); isEntity {
		return string(uid.ID)
	}
	text, _ := v.literal.(types.String)
	return string(text)
}

func (t *translator) contains(set, member value) string {
	if condition := t.containsString(set, member); condition != "" {
		return condition
	}
	if set.stored != nil {
		return t.some(set, func(candidate value) string { return t.equal(candidate, member) })
	}
	return t.oneOf(member, set.members())
}

func (t *translator) containsAll(set, subset value) string {
	return not(t.some(subset, func(member value) string { return not(t.contains(set, member)) }))
}

var (
	likeEscaper = strings.NewReplacer("!", "!!", "%", "!%", "_", "!_")
	globEscaper = strings.NewReplacer("*", "[*]", "?", "[?]", "[", "[[]")
)

func (t *translator) like(text value, pattern types.Pattern) string {
	if text.literal != nil {
		return truth(pattern.Match(types.String(text.text())))
	}
	wildcard, escaper, test := "%", likeEscaper, "%s LIKE %s ESCAPE '!'"
	if t.d == sqldialect.SQLite { // Its LIKE ignores case.
		wildcard, escaper, test = "*", globEscaper, "%s GLOB %s"
	}
	// A pattern shows its pieces only as JSON: "Wildcard", or {"Literal": text}.
	var pieces []json.RawMessage
	if encoded, err := pattern.MarshalJSON(); err != nil || json.Unmarshal(encoded, &pieces) != nil {
		return t.noteGap("its pattern cannot be read")
	}
	var written strings.Builder
	for _, piece := range pieces {
		var literal struct{ Literal string }
		if json.Unmarshal(piece, &literal) != nil {
			written.WriteString(wildcard)
		}
		written.WriteString(escaper.Replace(literal.Literal))
	}
	if t.checkComparable(written.String()); strings.Contains(written.String(), "\x00") {
		return t.noteGap("its pattern holds a NUL")
	}
	return fmt.Sprintf(test, t.d.Bytes(text.column), t.d.Bytes(sqldialect.TextExpr(t.args.Add(written.String()))))
}
