package sqlcheck

import (
	"maps"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/cedar/typeparts"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
	"github.com/shingle-authz/shingle/manifest"
	"github.com/shingle-authz/shingle/policy"
)

// ListIndexes names the indexes that only lists and filters need. Those follow each permit's references backwards, and page in the order of ids.
// The findings are notes, since an application may never list.
func ListIndexes(mapping *sqlmap.Mapping, b *bundle.Bundle) []Finding {
	c := &listCheck{mapping: mapping, advised: map[string]bool{}}
	for _, p := range distinctPolicies(b) {
		if p.Permit {
			c.checkPermit(p, typeparts.From(manifest.PartsReadBy((*policy.Bundle)(b), p.ID)))
		}
	}
	listed := map[types.EntityType]bool{}
	for _, action := range mapping.Schema.Actions() {
		for _, name := range slices.Concat(action.Principals, action.Resources) {
			listed[name] = true
		}
	}
	for _, name := range slices.Sorted(maps.Keys(listed)) {
		if entity := mapping.Entities[name]; entity != nil && entity.Problem == nil {
			c.checkOrder(entity)
		}
	}
	return c.found
}

type listCheck struct {
	mapping *sqlmap.Mapping
	advised map[string]bool
	found   findings
}

func (c *listCheck) checkPermit(p *bundle.Policy, reads []facts.TypePart) {
	followed := map[*sqlmap.Value]bool{}
	for _, read := range reads {
		entity := c.mapping.Entities[read.Type]
		switch {
		case entity == nil || entity.Problem != nil:
		case read.Section == facts.InParents:
			for _, parent := range entity.Parents {
				followed[parent] = true
			}
		case read.Section == facts.InTags:
			followed[entity.Tags] = true
		case read.Section == facts.InAttrs:
			eachRead(entity.Attrs, read.Path, func(_ []types.String, value *sqlmap.Value) { followed[value] = true })
		}
	}
	for _, entity := range entitiesOf(c.mapping) {
		if entity.Problem != nil {
			continue
		}
		for _, part := range entity.Parts() {
			if followed[part.Value] && part.Problem == nil {
				c.checkPart(p, entity, part)
			}
		}
	}
}

func (c *listCheck) checkPart(p *bundle.Policy, entity *sqlmap.Entity, part sqlmap.Part) {
	rows := &entity.Rows
	column, held := part.Stored()
	if link := part.Link; link != nil {
		if rows = &link.Rows; link.Record != nil {
			column = probedColumn(part.Value)
		}
	}
	switch {
	case column == nil || column.Class == sqldialect.JSON:
	case column.Array:
		if element := held.Element(); held.Is(schema.Reference) || element != nil && element.Is(schema.Reference) {
			c.advise(p, entity, part, rows.TableOf(column), column)
		}
	case held.Is(schema.Reference), part.Link != nil && part.Link.Many && part.Value != entity.Tags, aloneIn(p, entity, part):
		if rows.Index(c.mapping.Dialect, column) != sqldialect.Indexed {
			c.advise(p, entity, part, rows.TableOf(column), column.Leaves()...)
		}
		c.checkJoinsBack(p, entity, part, rows, rows.TableOf(column))
	}
}

// aloneIn reports whether the permit's whole condition is that this attribute of the resource is true, or equals a literal.
// No other index can then find that permit's rows.
func aloneIn(p *bundle.Policy, entity *sqlmap.Entity, part sqlmap.Part) bool {
	e := p.Body.Condition
	if e.Op == expr.Equal && e.Args[1].Op == expr.Literal {
		e = e.Args[0]
	}
	return p.Resource.Relation != bundle.Equal && p.Resource.Relation != bundle.In &&
		e.Op == expr.Attr && e.Args[0].Op == expr.Resource && entity.Attrs.Fields[e.Name] == part.Value
}

// checkJoinsBack follows the joins from the table that holds a value back to the first.
func (c *listCheck) checkJoinsBack(p *bundle.Policy, entity *sqlmap.Entity, part sqlmap.Part, rows *sqlmap.Rows, table *sqldialect.Table) {
	for _, join := range slices.Backward(rows.Joins) {
		if join.Table != table {
			continue
		}
		table = join.On[0].Earlier
		var columns []*sqldialect.Column
		for _, pair := range join.On {
			if pair.Earlier == table {
				columns = append(columns, pair.EarlierColumn)
			}
		}
		if !table.Indexed(columns[len(columns)-1].Name) {
			c.advise(p, entity, part, table, columns...)
		}
	}
}

func (c *listCheck) advise(p *bundle.Policy, entity *sqlmap.Entity, part sqlmap.Part, table *sqldialect.Table, columns ...*sqldialect.Column) {
	d, key := c.mapping.Dialect, sqldialect.KeyColumn(columns)
	names, last := key.Names(), columns[len(columns)-1]
	place := table.Name.String() + key.Name
	if c.advised[place] || table.View || table.Indexed(names...) || d == sqldialect.Postgres && last.Class == sqldialect.Other {
		return
	}
	c.advised[place] = true
	if slices.ContainsFunc(columns, func(column *sqldialect.Column) bool { return column.Computed }) {
		c.found.add(Note, entity, part.Name, "lists and filters follow policy `%s` by the expression `%.200s`, which reads all of `%s` unless an index is on that very expression",
			p.ID, strings.Join(names, ", "), table.Name)
		return
	}
	quoted, method := make([]string, len(names)), ""
	for i, name := range names {
		quoted[i] = d.Quote(name)
	}
	if last.Array {
		method = " USING gin"
	}
	c.found.add(Note, entity, part.Name, "lists and filters need an index for policy `%s`: CREATE INDEX %s ON %s%s (%s)",
		p.ID, d.Quote(table.Name.Name+"_"+strings.Join(names, "_")+"_idx"), table.Name.SQL(d), method, strings.Join(quoted, ", "))
}

// checkOrder finds a single id whose index is not in the order of a list. A key of several columns is listed in its index's own order.
func (c *listCheck) checkOrder(entity *sqlmap.Entity) {
	d, id, table := c.mapping.Dialect, entity.ID, entity.Rows.Table
	const harm = "a list is in the byte order of ids, and the index on `%s` is not, so a page for someone who may see much reads every id"
	switch {
	case d == sqldialect.SQLite || id.Parts != nil || id.Computed || table.View || !table.Indexed(id.Name):
	case c.mapping.Catalog.Server.SortsAsID(d, id) || table.IndexedByBytes(id.Name):
	case d == sqldialect.MySQL && strings.Contains(id.Type, "char("):
		c.found.add(Note, entity, "", harm+". A varchar in the collation utf8mb4_nopad_bin (MariaDB) or utf8mb4_0900_bin (MySQL) avoids that", id.Name)
	case d == sqldialect.Postgres && id.IsText():
		c.found.add(Note, entity, "", harm+`. To avoid that: CREATE INDEX %s ON %s (%s COLLATE "C")`,
			id.Name, d.Quote(table.Name.Name+"_"+id.Name+"_bytes_idx"), table.Name.SQL(d), d.Quote(id.Name))
	default:
		c.found.add(Note, entity, "", harm, id.Name)
	}
}
