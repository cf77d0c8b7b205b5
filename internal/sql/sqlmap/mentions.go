package sqlmap

import (
	"slices"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// Mentions reports whether SQL text holds a name as a whole word, in any case.
func Mentions(sql, name string) bool {
	return followsName(sql, name, func(rest string) bool { return rest == "" || !isWordByte(rest[0]) })
}

// mentionsTable reports whether SQL text names a column as `table.column`.
func mentionsTable(sql, table string) bool {
	return followsName(sql, table, func(rest string) bool { return strings.HasPrefix(strings.TrimLeft(rest, "\"` \t\r\n"), ".") })
}

// followsName reports whether the name starts a word somewhere in the text, and accepts what follows it.
func followsName(sql, name string, accepts func(rest string) bool) bool {
	// A quote within a name is doubled in SQL.
	unquoted := strings.NewReplacer(`"`, "", "`", "")
	if strings.ContainsAny(name, "\"`") {
		sql, name = unquoted.Replace(sql), unquoted.Replace(name)
	}
	sql, name = strings.ToLower(sql), strings.ToLower(name)
	for at := range len(sql) {
		if strings.HasPrefix(sql[at:], name) && (at == 0 || !isWordByte(sql[at-1])) && accepts(sql[at+len(name):]) {
			return true
		}
	}
	return false
}

// isWordByte leaves out what is not ASCII, which may be a space. Finding a name too often is the safe mistake.
func isWordByte(c byte) bool { return c == '_' || c >= '0' && c <= '9' || c >= 'a' && c <= 'z' }

// ColumnsIn lists the columns that a mapping's SQL names. It lists all of them if the SQL may read the whole row, as `is_live(docs)` does.
func ColumnsIn(d sqldialect.Dialect, table *sqldialect.Table, sql string) []*sqldialect.Column {
	named := slices.DeleteFunc(slices.Clone(table.Columns), func(column *sqldialect.Column) bool { return !Mentions(sql, column.Name) })
	if len(named) == 0 || d == sqldialect.Postgres && Mentions(sql, table.Name.Name) {
		return slices.Clone(table.Columns)
	}
	return named
}
