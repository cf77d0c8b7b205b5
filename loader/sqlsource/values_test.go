package sqlsource_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
)

// valueCase stores a literal in a column. Either a condition on `resource.v` holds, or reading it fails with a cause.
type valueCase struct{ cedarType, column, literal, holds, cause string }

func valueCases() map[string][]valueCase {
	const moment = `resource.v == datetime("2024-02-29T10:00:00.123Z")`
	everywhere := []valueCase{
		{"Bool", "smallint", "1", "resource.v", ""},
		{"Bool", "smallint", "2", "", "expected Bool, got Long"},
		{"Long", "varchar(9)", "'7'", "", "expected Long, got String"},
		{"Long", "decimal(9, 2)", "7.00", "resource.v == 7", ""},
		{"Long", "decimal(9, 2)", "7.5", "", "not a whole number"},
		{"Long", "int", "NULL", "", "the schema requires it"},
		{"decimal", "decimal(12, 6)", "-1.25", `resource.v == decimal("-1.25")`, ""},
		{"decimal", "decimal(12, 6)", "1.00001", "", "at most four digits"},
		{"decimal", "int", "3", `resource.v == decimal("3.0")`, ""},
		{"decimal", "double precision", "0.1", `resource.v == decimal("0.1")`, ""},
		{"datetime", "date", "'1969-12-31'", `resource.v == datetime("1969-12-31")`, ""},
		{"datetime", "text", "'2024-02-29T11:00:00.123+0100'", moment, ""},
		{"ipaddr", "text", "'10.0.0.256'", "", "not a valid ipaddr"},
		{"duration", "text", "'1h30m'", `resource.v == duration("90m")`, ""},
		{"Set<User>", "json", `'[7, "b", {"type": "User", "id": "c"}]'`, `resource.v == [User::"7", User::"b", User::"c"]`, ""},
		{"{ a: Long }", "json", `'{"a": 1, "unread": 0.5}'`, "resource.v.a == 1", ""},
		{"{ a: Long }", "json", `'{"a": 0.5}'`, "", "attribute `v.a`: Cedar's numbers are whole"},
		{"{ a: Long }", "text", `'{"a": '`, "", "invalid JSON"},
	}
	return map[string][]valueCase{
		"postgres": append([]valueCase{
			{"datetime", "timestamptz", "'2024-02-29 11:00:00.123999+01'", moment, ""},
			{"datetime", "timestamp", "'1969-12-31 23:59:59.9995'", `resource.v == datetime("1969-12-31T23:59:59.999Z")`, ""},
			{"datetime", "timestamptz", "'infinity'", "", "no infinite datetime"},
			{"duration", "interval", "'1 day -1 hour'", `resource.v == duration("23h")`, ""},
			{"duration", "interval", "'1 month'", "", "no fixed length"},
			{"decimal", "numeric", "'NaN'", "", "at most four digits"},
			{"ipaddr", "inet", "'10.0.0.1'", `resource.v == ip("10.0.0.1")`, ""},
			{"ipaddr", "cidr", "'2001:db8::/32'", `resource.v == ip("2001:db8::/32")`, ""},
			{"String", "uuid", "'" + upperUUID + "'", `resource.v == "` + lowerUUID + `"`, ""},
			{"Set<Long>", "smallint[]", "'{1, NULL, 2, 2}'", "resource.v == [1, 2]", ""},
			{"Set<String>", "varchar(5)[]", "'{}'", "resource.v.isEmpty()", ""},
			{"Set<User>", "uuid[]", "'{" + lowerUUID + "}'", `resource.v.contains(User::"` + lowerUUID + `")`, ""},
			{"Set<datetime>", "date[]", "'{2024-02-29}'", `resource.v.contains(datetime("2024-02-29"))`, ""},
			{"Set<Long>", "int[][]", "'{{1}, {2}}'", "", "more than one dimension"},
		}, everywhere...),
		"mysql": append([]valueCase{
			{"datetime", "datetime(6)", "'2024-02-29 10:00:00.123999'", moment, ""},
			{"datetime", "datetime", "'0000-00-00 00:00:00'", "", "not a valid datetime"},
			{"duration", "time(3)", "'-100:30:00.250'", `resource.v == duration("-100h30m250ms")`, ""},
			{"Bool", "bit(1)", "1", "resource.v", ""},
			{"Long", "bigint unsigned", "9223372036854775807", "resource.v == 9223372036854775807", ""},
			{"Long", "bigint unsigned", "9223372036854775808", "", "fits in 64 bits"},
			{"ipaddr", "inet6", "'2001:db8::1'", `resource.v == ip("2001:db8::1")`, ""},
			{"String", "enum('a', 'b')", "'b'", `resource.v == "b"`, ""},
			{"String", "blob", "x'ff'", "", "not UTF-8"},
		}, everywhere...),
		"sqlite": append([]valueCase{
			{"datetime", "datetime", "'2024-02-29 11:00:00.123999+01:00'", moment, ""},
			{"Long", "integer", "'seven'", "", "not a whole number"},
			{"Long", "", "7", "resource.v == 7", ""},
			{"User", "", "7", `resource.v == User::"7"`, ""},
			{"String", "text", "x'ff'", "", "not UTF-8"},
		}, everywhere...),
	}
}

func TestColumnsBecomeCedarValues(t *testing.T) {
	for kind, cases := range valueCases() {
		t.Run(kind, func(t *testing.T) {
			db := databases.New(t, kind)
			for i, c := range cases {
				t.Run(c.column+" "+c.literal, func(t *testing.T) {
					db.Exec(t, fmt.Sprintf("CREATE TABLE t%d (id int, v %s, fine int); INSERT INTO t%[1]d VALUES (1, %[3]s, 1)", i, c.column, c.literal))
					if c.holds == "" {
						c.holds = "resource.v == resource.v"
					}
					bundle := parse(t, `entity User; entity Document { v: `+c.cedarType+`, fine: Long };
						action view, list appliesTo { principal: User, resource: Document };`,
						`permit (principal, action == Action::"view", resource) when { `+c.holds+` };
						permit (principal, action == Action::"list", resource) when { resource.fine == 1 };`)
					mapping := fmt.Sprintf("Document: {table: t%d, id: id, attrs: {v: v, fine: fine}}", i)
					c.check(t, newEngine(t, bundle, open(t, configOf(t, db, mapping), bundle.Schema())))
				})
			}
		})
	}
}

// check asks in one batch, where a bad value must fail only the request that reads it.
func (c *valueCase) check(t *testing.T, e *engine.Engine) {
	t.Helper()
	list := view("any", "1")
	list.Action = types.NewEntityUID("Action", "list")
	outcomes := must(e.AuthorizeBatch(t.Context(), []engine.Request{view("any", "1"), list}))(t)
	switch got := outcomes[0]; {
	case c.cause == "" && (got.Err != nil || !got.Allow):
		t.Errorf("%s does not hold: %+v", c.holds, got)
	case c.cause != "" && (got.Err == nil || !strings.Contains(got.Err.Error(), c.cause)):
		t.Errorf("got %+v, want an error with %q", got, c.cause)
	}
	if other := outcomes[1]; other.Err != nil || !other.Allow {
		t.Errorf("the request that reads another column got %+v", other)
	}
}
