package sqldraft

import (
	"cmp"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// notes say how far a line of the draft can be trusted. Checks are written beside it. With a doubt it is only a suggestion.
type notes struct{ checks, doubts []string }

func (n *notes) check(why string) { n.checks = appendNew(n.checks, why) }

func (n *notes) doubt(why string) { n.doubts = appendNew(n.doubts, why) }

func (n *notes) add(other notes) {
	n.checks, n.doubts = appendNew(n.checks, other.checks...), appendNew(n.doubts, other.doubts...)
}

// appendNew appends to a copy, since several candidates may be made from one.
func appendNew(texts []string, more ...string) []string {
	for _, text := range more {
		if text != "" && !slices.Contains(texts, text) {
			texts = append(slices.Clip(texts), text)
		}
	}
	return texts
}

// rows says which rows of a table count.
type rows struct {
	notes
	where        []string
	since, until string // YAML
}

func (r *rows) require(condition string) { r.where = appendNew(r.where, condition) }

func (r *rows) merge(other rows) {
	r.where, r.since, r.until = appendNew(r.where, other.where...), cmp.Or(r.since, other.since), cmp.Or(r.until, other.until)
	r.add(other.notes)
}

// keys writes the conditions as keys of the mapping.
func (r rows) keys() []string {
	var keys []string
	if len(r.where) > 0 {
		keys = append(keys, "where: "+yamlText(strings.Join(r.where, " AND ")))
	}
	if r.since != "" {
		keys = append(keys, "since: "+r.since)
	}
	if r.until != "" {
		keys = append(keys, "until: "+r.until)
	}
	return keys
}

// rank orders the candidates for one attribute or type of parent.
type rank int

const (
	possible rank = iota // the types fit, and no more
	likely               // the names fit in part
	named                // the names fit
)

// place is where a value may be stored: in the entity's own row if table is nil, or else in the rows of table whose from holds its id.
type place struct {
	rows
	rank  rank
	table *sqldialect.Table
	from  []*sqldialect.Column
	joins []string
	// One of these three is set. All but expr are YAML.
	columns, expr string
	fields        []string
	tagKey        *sqldialect.Column
	// reads are the columns behind a place in the row.
	reads []*sqldialect.Column
}

func (p *place) keys() []string {
	var keys []string
	switch {
	case p.table == nil && p.expr != "":
		keys = []string{"expr: " + yamlText(p.expr)}
	case p.table == nil:
		keys = []string{"column: " + p.columns}
	case p.fields != nil:
		keys = []string{"fields: " + flowMap(p.fields...)}
	default:
		keys = []string{"value: " + p.value()}
	}
	if p.table != nil {
		keys = slices.Insert(keys, 0, "table: "+tableText(p.table), "from: "+columnsText(p.from...))
	}
	if p.tagKey != nil {
		keys = append(keys, "key: "+yamlText(p.tagKey.Name))
	}
	if p.joins != nil {
		keys = append(keys, "join: ["+strings.Join(p.joins, ", ")+"]")
	}
	return append(keys, p.rows.keys()...)
}

// value writes what stands where a column may.
func (p *place) value() string {
	if p.expr != "" {
		return flowMap("expr: " + yamlText(p.expr))
	}
	return p.columns
}

// String writes the place in its shortest form.
func (p *place) String() string {
	if keys := p.keys(); len(keys) > 1 {
		return flowMap(keys...)
	}
	return p.value()
}

// join pairs the columns of a table with those of an earlier one.
type join struct {
	table, earlier          *sqldialect.Table
	columns, earlierColumns []*sqldialect.Column
}

func (p *place) join(j join, only rows) {
	var pairs []string
	for i, column := range j.columns {
		pairs = append(pairs, yamlText(column.Name)+": "+qualifiedText(j.earlier, j.earlierColumns[i]))
	}
	p.joins = appendNew(p.joins, flowMap(append([]string{"table: " + tableText(j.table), "match: " + flowMap(pairs...)}, only.keys()...)...))
	p.add(only.notes)
}

func flowMap(keys ...string) string { return "{ " + strings.Join(keys, ", ") + " }" }

func tableText(table *sqldialect.Table) string { return yamlText(table.Name.String()) }

func qualifiedText(table *sqldialect.Table, column *sqldialect.Column) string {
	return yamlText(table.Name.String() + "." + column.Name)
}

func columnsText(columns ...*sqldialect.Column) string {
	var names []string
	for _, column := range columns {
		names = append(names, yamlText(column.Name))
	}
	if len(names) == 1 {
		return names[0]
	}
	return "[" + strings.Join(names, ", ") + "]"
}

var (
	plainName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_.]*$`)
	printable = regexp.MustCompile(`^[ -&(-~]*$`) // ASCII without '
)

// yamlText writes text so that YAML, and the expansion of ${VAR}, give it back unchanged. It is one line, so it suits a comment too.
func yamlText[S ~string](text S) string {
	if plainName.MatchString(string(text)) && !slices.Contains([]string{"null", "true", "false"}, strings.ToLower(string(text))) {
		return string(text)
	}
	escaped := strings.ReplaceAll(string(text), "${", "$${")
	if strings.Contains(escaped, `"`) && printable.MatchString(escaped) { // Quoted names are easier to read without backslashes.
		return "'" + escaped + "'"
	}
	return strconv.Quote(escaped) // It also escapes U+0085 and U+2028, at which YAML ends a comment.
}
