package sqltest

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

var text = &schema.Type{Kind: schema.String}

func (ts *Tables) isArray(t *schema.Type) bool {
	return ts.dialect == sqldialect.Postgres && t.Is(schema.Set) && !t.Elem.Is(schema.Set) && !t.Elem.Is(schema.Record)
}

func (ts *Tables) columnType(t *schema.Type) string {
	if ts.isArray(t) {
		return ts.columnType(t.Elem) + "[]"
	}
	const mysqlText = "varchar(100)"
	sqliteText := map[Layout]string{Relational: "text COLLATE NOCASE", Packed: "text", Computed: "text COLLATE NOCASE"}[ts.layout]
	names, special := map[schema.Kind][3]string{
		schema.Bool:     {"boolean", "boolean", "boolean"},
		schema.Long:     {"bigint", "bigint", "integer"},
		schema.Set:      {"jsonb", "json", "json"},
		schema.Record:   {"jsonb", "json", "json"},
		schema.IP:       {"inet", mysqlText, "text"},
		schema.Decimal:  {"numeric", "decimal(19, 4)", "decimal"},
		schema.Datetime: {"timestamptz", "datetime(3)", "datetime"},
		schema.Duration: {"interval", "time(3)", "text"},
	}[t.Kind]
	if !special {
		names = [3]string{"text", mysqlText, sqliteText}
	}
	return names[map[sqldialect.Dialect]int{sqldialect.Postgres: 0, sqldialect.MySQL: 1, sqldialect.SQLite: 2}[ts.dialect]]
}

// parameter returns what to insert for a value, which may be nil.
func (ts *Tables) parameter(t *schema.Type, value types.Value) any {
	switch value := value.(type) {
	case nil:
		return nil
	case types.Boolean:
		return bool(value)
	case types.Long:
		return int64(value)
	case types.String:
		return string(value)
	case types.EntityUID:
		return string(value.ID)
	case types.Datetime:
		written := value.Time().UTC().Format("2006-01-02 15:04:05.000")
		if ts.dialect == sqldialect.Postgres {
			written += "Z"
		}
		return written
	case types.Duration:
		return ts.duration(value)
	case types.IPAddr, types.Decimal:
		return value.String()
	}
	if set, isSet := value.(types.Set); isSet && ts.isArray(t) {
		var members []string
		for member := range set.All() {
			members = append(members, strconv.Quote(fmt.Sprint(ts.parameter(t.Elem, member))))
		}
		return "{" + strings.Join(members, ",") + "}"
	}
	return withNulls(string(cedarjson.AppendValue(nil, value)), t, value)
}

// withNulls adds a null to a record's JSON for each declared field that it lacks.
func withNulls(json string, t *schema.Type, value types.Value) string {
	record, _ := value.(types.Record)
	for _, name := range t.Names {
		if _, has := record.Get(name); !has && record.Len() > 0 && t.Fields[name].Optional {
			json = fmt.Sprintf("{%q:null,%s", string(name), json[1:])
		}
	}
	return json
}

func (ts *Tables) duration(value types.Duration) string {
	if ts.dialect == sqldialect.SQLite {
		return value.String()
	}
	sign, millis := "", value.ToMilliseconds()
	if millis < 0 {
		sign, millis = "-", -millis
	}
	return fmt.Sprintf("%s%d:%02d:%02d.%03d", sign, millis/3_600_000, millis/60_000%60, millis/1000%60, millis%1000)
}
