package capture

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
)

// format is the version of the tables that are installed.
const format = 1

// function is the trigger function of one table, as the script needs it.
type function struct {
	Schema, Name string
	Silent       bool
	Types        []types.EntityType // all that the table holds a part of
	WholeTypes   []types.EntityType
	Watches      []watchSQL
	Triggers     []trigger
}

type watchSQL struct {
	Type     types.EntityType
	Old, New string
	watch    watch
}

// String is the form that the digest covers. For an id in one column it must stay as it is.
func (w watchSQL) String() string {
	owner := strings.Join(fields("", w.watch.owner), ", ")
	if w.watch.lookup != nil {
		owner = w.watch.lookup.name
	}
	return fmt.Sprintf("{Type:%s Owner:%s Old:%s New:%s}", w.Type, owner, w.Old, w.New)
}

type trigger struct {
	Name, Table string
	PerRow      bool
}

func (p *Plan) functions() []function {
	functions := make([]function, len(p.tables))
	for i, t := range p.tables {
		f := function{Schema: p.source.Schema, Name: fmt.Sprint("capture_", i+1), Silent: p.options.Silent, WholeTypes: t.wholeTypes}
		f.Types = slices.Clone(t.wholeTypes)
		for _, w := range t.watches {
			f.Types = append(f.Types, w.entityType)
			f.Watches = append(f.Watches, watchSQL{w.entityType, row("OLD", w.columns), row("NEW", w.columns), w})
		}
		slices.Sort(f.Types)
		f.Types = slices.Compact(f.Types)
		name := p.triggerName(i)
		for j, r := range t.withDescendants() {
			// Postgres gives a partition the row triggers of its table, and no others.
			if j == 0 || !r.IsPartition {
				f.Triggers = append(f.Triggers, trigger{name, r.Name, true})
			}
			f.Triggers = append(f.Triggers, trigger{name + "_truncate", r.Name, false})
		}
		functions[i] = f
	}
	return functions
}

func (p *Plan) triggerName(table int) string { return fmt.Sprint(p.source.Schema, "_", table+1) }

// partitionTriggers are the copies that Postgres makes. Each can be turned off by itself.
func (p *Plan) partitionTriggers() []trigger {
	var copies []trigger
	for i, t := range p.tables {
		for _, r := range t.descendants {
			if r.IsPartition {
				copies = append(copies, trigger{p.triggerName(i), r.Name, true})
			}
		}
	}
	return copies
}

func row(version string, columns []string) string {
	if columns == nil {
		return version
	}
	return "ROW(" + strings.Join(fields(version+".", columns), ", ") + ")"
}

func fields(prefix string, columns []string) []string {
	quoted := make([]string, len(columns))
	for i, column := range columns {
		quoted[i] = prefix + sqldialect.Postgres.Quote(column)
	}
	return quoted
}

// digest changes whenever the triggers have to change. Installations store it, and it covers the names of the fields of
// function and trigger, so renaming one of those would make every installation look outdated.
func (p *Plan) digest() string {
	return fmt.Sprintf("%x", sha256.Sum256(fmt.Appendf(nil, "%+v", p.functions())))
}

// literal quotes a string so that it reads the same whatever standard_conforming_strings is.
func literal[T ~string](text T) string {
	quoted := "'" + strings.ReplaceAll(string(text), "'", "''") + "'"
	if strings.Contains(quoted, `\`) {
		return "E" + strings.ReplaceAll(quoted, `\`, `\\`)
	}
	return quoted
}

func array[T ~string](texts []T) string {
	literals := make([]string, len(texts))
	for i, text := range texts {
		literals[i] = literal(text)
	}
	return "ARRAY[" + strings.Join(literals, ", ") + "]::text[]"
}

func dollarQuoted(body string) string {
	tag := "$body$"
	for strings.Contains(body, tag) {
		tag = "$_" + tag[1:]
	}
	return tag + body + tag
}
