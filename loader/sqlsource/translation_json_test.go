package sqlsource_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/shingle-authz/shingle/internal/testing/testenv"
)

var jsonColumns = map[string][]string{"postgres": {"jsonb", "json"}, "mysql": {"json"}, "sqlite": {"json"}}

// oddJSON is values of every kind, with the spellings on which parsers differ, and text that is no JSON.
var oddJSON = append(strings.Fields(`null true false 0 -0 1 2 9 -1 1.0 1e0 1E2 1.5 1e999999 9223372036854775807 9223372036854775808 -9223372036854775808
	-9223372036854775809 123456789012345678901234567890 01 1. - +1 0x1 NaN 'x' tru
	"" "x" "X" "\u0078" "x\u0000" "x\\u0000" "1" "-0" "01" "true" "null" "é" "\u00e9" "e\u0301" "😀" "\ud83d\ude00" "😁" "\ud83d" "\ude00" "\\ud83d" "\ud83d\ude00\ud83d"
	"\x" "a" "c" "\"" "\\" "?" "$1" "%" "[1]" "{\"a\":1}" [] [1] [[1]] ["x"] [null] [1,] {} {"a":1} {"a":1,} {"a":1,"a":2} [{"a":1,"\u0061":2}]
	{"type":"User","id":"1"} {"type":"User","id":"2","more":null} {"type":"User","id":1} {"type":"user","id":"1"} {"type":"Doc","id":"1"} {"id":"1"}
	{"t\u0079pe":"User","\u0069d":"1"} {"type":"Mode","id":"a"} {"type":"Mode","id":"c"} {"__entity":{"type":"User","id":"1"}} {"__entity":"User::\"1\""}
	{"__entity":{"type":"User","id":"1"},"more":1} {"__entity":{"type":"User","id":"2"},"type":"User","id":"1"} {"__entity":null,"type":"User","id":"1"}
	{"__entity":{"type":"User","id":"1"},"type":null,"id":null} {"__extn":{"fn":"ip","arg":"10.0.0.1"}} {"__expr":"1"}`),
	`"x "`, ` 1 `, "\"\t\"", "1\x00", "", nested(20), nested(63), nested(64), nested(12000))

func nested(depth int) string { return strings.Repeat("[", depth) + strings.Repeat("]", depth) }

// within puts each value in the place of the @ in a text.
func within(text string, values []string) (cells []string) {
	for _, value := range values {
		cells = append(cells, strings.ReplaceAll(text, "@", value))
	}
	return cells
}

func TestValuesInJSON(t *testing.T) {
	for name, c := range map[string]struct {
		declared   string
		conditions []string
	}{
		"Bool":   {"Bool", []string{"@"}},
		"Long":   {"Long", []string{"@ * 2 < 4"}},
		"String": {"String", []string{`["x", "é", "😀", "", "\\", "?"].contains(@)`, `@ == "x" || @ like "\"*"`}},
		"User":   {"User", []string{"@ == principal", "@.level < 5"}},
		"Mode":   {"Mode", []string{`@ == Mode::"a"`}},
	} {
		t.Run(name, func(t *testing.T) {
			onColumns(t, jsonColumns, func(t *testing.T, db *testenv.Database, column string) {
				values := append([]string{`"b"`}, oddJSON...)
				for _, condition := range c.conditions {
					newSample(t, db, column, "{ v: { f: "+c.declared+" } }", inV, within(`{"f": @}`, values)).agree(t, strings.ReplaceAll(condition, "@", "resource.v.f"))
				}
				if !testing.Short() {
					newSample(t, db, column, "{ v: "+c.declared+" }", inV, values).agree(t, strings.ReplaceAll(c.conditions[0], "@", "resource.v"))
				}
			})
		})
	}
}

func TestRecordsInJSON(t *testing.T) {
	cells := slices.Concat(oddJSON, within(`{"a": 1, "unread": @}`, oddJSON), strings.Fields(`{"a":2} {"a":null} {"A":1} {"\u0061":1} {"a\u0000":1} [{"a":1}]
		{"a":1,"\u0061":1} {"a":1,"b":null} {"a":1,"b":{}} {"a":1,"b":[]} {"a":1,"b":{"é\".*":true}} {"a":1,"b":{"\u00e9\u0022.*":true}} {"a":1,"b":{"é\".*":null}}
		{"a":1,"b":{"é\".*":false}} {"a":1,"b":{"é\".*":1}} {"a":1,"b":{"é\".*":true,"more":1}} {"a":1,"__expr":1} {"a":1,"b":{"__extn":1}} {"a":1,"extra":null} {"a":1,"extra":1}`))
	onColumns(t, map[string][]string{"postgres": {"jsonb", "json"}, "mysql": {"json", "text"}, "sqlite": {"text"}}, func(t *testing.T, db *testenv.Database, column string) {
		// MariaDB takes no JSON that is more than 31 levels deep, so a row that has such text is left out.
		cells := slices.DeleteFunc(slices.Clone(cells), func(cell string) bool { return db.Kind == "mysql" && strings.HasSuffix(cell, ": "+nested(63)+"}") })
		s := newSample(t, db, column, `{ v: { a: Long, b?: { "é\".*"?: Bool } } }`, inV, cells)
		s.agree(t, "resource.v.a == 1", `resource.v has b && resource.v.b has "é\".*" && resource.v.b["é\".*"]`, `resource.v has b`)
		s.agreeOn(t, allBut("resource.v has extra"))
		s = newSample(t, db, column, `{ v: { a: Long } }`, inV, cells)
		s.agree(t, "resource.v == { a: 1 }")
	})
}

func TestSetsInJSON(t *testing.T) {
	onColumns(t, jsonColumns, func(t *testing.T, db *testenv.Database, column string) {
		newSample(t, db, column, "{ v: Set<String> }", inV, slices.Concat(oddJSON, within(`["x", @]`, oddJSON))).
			agree(t, `resource.v.contains("x")`, `resource.v == ["x"]`, "resource.v.isEmpty()")
		newSample(t, db, column, "{ v: { f: Set<User> } }", inV, within(`{"f": [2, @]}`, oddJSON)).agree(t, "principal in resource.v.f")
		newSample(t, db, column, "{ v: Set<Set<Long>> }", inV, within(`[[1, 1], @]`, oddJSON)).agree(t, "resource.v == [[1]]")
		newSample(t, db, column, "{ v: Set<{ a: Long, b?: User }> }", inV, slices.Concat(within(`[@]`, oddJSON), within(`[{"a": 1, "b": @}]`, oddJSON))).
			agree(t, "[{ a: 1 }].containsAny([{ a: principal.level }]) && resource.v.isEmpty()")
		newSample(t, db, column, "{ v: Set<{ a: Long, b: User }> }", inV, within(`[{"a": 1, "b": @}]`, oddJSON)).agree(t, "resource.v.contains({ a: 1, b: principal })")
	})
}

func TestTagsInJSON(t *testing.T) {
	onColumns(t, jsonColumns, func(t *testing.T, db *testenv.Database, column string) {
		cells := slices.Concat(oddJSON, within(`{"x": [@], "unread": 1.5}`, oddJSON), within(`{@: [1]}`, oddJSON), []string{`{"x": null}`, `{"x": 1}`})
		newSample(t, db, column, "tags Set<User>", "tags: v", cells).
			agree(t, `resource.hasTag("x") && resource.getTag("x").contains(principal)`, `resource.hasTag("é") || resource.hasTag("\"")`)
		if db.Kind != "postgres" || column == "jsonb" {
			newSample(t, db, column, "tags Bool", "tags: v", []string{`{"x\u0000": true}`, `{"x": true}`, `{"y": true}`}).agree(t, `resource.hasTag("x\0") || resource.hasTag("y")`)
		}

		s := newSample(t, db, column, "{ name: String } tags Bool", "attrs: {name: {table: names, from: id, value: name}}, tags: v", func() []string {
			db.Exec(t, `DROP TABLE IF EXISTS names; CREATE TABLE names (id int PRIMARY KEY, name varchar(9)); INSERT INTO names VALUES (1, 'k'), (2, 'K'), (3, 'k '), (4, '*'), (5, 'k'), (6, '0')`)
			return []string{`{"k": true}`, `{"k": true}`, `{"k": true}`, `{"k": true}`, `{"k": 1}`, `[true]`}
		}())
		s.agree(t, "resource.hasTag(resource.name) && resource.getTag(resource.name)")
	})
}

func TestExtensionValuesInJSON(t *testing.T) {
	forms := strings.Fields(`@ {"fn":"FN","arg":@} {"fn":"FN","args":[@]} {"fn":"FN","args":[@,@]} {"fn":"FN","args":[1],"arg":@} {"fn":"FN","args":[],"arg":@,"more":null}
		{"__extn":{"fn":"FN","arg":@}} {"__extn":{"fn":"FN","args":[@]}} {"__extn":{"fn":"FN","arg":@},"more":1} {"__extn":@} {"fn":"other","arg":@} {"fn":"datetime","arg":@} [@]`)
	onColumns(t, jsonColumns, func(t *testing.T, db *testenv.Database, column string) {
		for _, c := range []struct{ declared, fn, values, condition string }{
			{"ipaddr", "ip", `"10.0.0.1" "::1" "10.0.0.256" "::1\u0000" 1`, "resource.v.f.isLoopback()"},
			{"decimal", "decimal", `"1.5" "-1.5" "922337203685477.5808" "1" 1.5`, `resource.v.f.lessThan(decimal("0.0"))`},
			{"duration", "duration", `"1h" "1d1ms" "999999999999d" "1" 1`, "resource.v.f.toDays() == 1"},
		} {
			var cells []string
			for _, form := range forms {
				cells = append(cells, within(`{"f": `+strings.ReplaceAll(form, "FN", c.fn)+"}", strings.Fields(c.values))...)
			}
			newSample(t, db, column, "{ v: { f: "+c.declared+" } }", inV, cells).agree(t, c.condition)
		}
	})
}
