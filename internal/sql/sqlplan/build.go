package sqlplan

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

const (
	// A set of up to this many members is read whole even if a probe would do, since a cache can then answer other probes.
	maxSmallSet = 32
	// A set of up to this many members is read whole if probing it would take another round trip.
	maxSetInsteadOfTrip = 512
)

// builder makes the plan for one shape of parts.
type builder struct {
	mapping    *sqlmap.Mapping
	kept       bool
	readsAhead bool
}

func (b *builder) node(entity *sqlmap.Entity, want cursor) *node {
	n := &node{entity: entity, parents: want.Parents}
	n.attrs = b.part(&n.row, entity.Attrs, want, want.All)
	if readsTags(want.Parts) {
		n.tags = b.tags(&n.row, entity.Tags, want)
	}
	if want.Parents && entity.ParentsProblem == nil && len(entity.Parents) > 0 {
		ancestors := newWalk(b.mapping, entity)
		ancestors.readsAhead = b.readsAhead
		n.row.add(ancestors)
	}
	n.timers = timersOf(entity, n.row.links())
	n.withWaits = n.timers != nil && b.mapping.Dialect == sqldialect.Postgres
	return n
}

func (b *builder) part(row *selection, value *sqlmap.Value, want cursor, whole bool) *part {
	p := &part{value: value, locate: want.locate, whole: whole, cell: unread}
	switch {
	case value == nil || value.Problem != nil:
	case value.Fields != nil:
		b.group(row, p, want)
	case value.Column != nil:
		p.cell = row.add(stored(value.Column, value.Type))
		b.readAhead(row, value.Column, value.Type, "$", want)
	case value.Link != nil && value.Link.Record != nil:
		b.setOfRecords(row, p, want)
	case value.Link != nil && value.Link.Many:
		b.set(row, p, want)
	case value.Link != nil:
		p.link = &linkOutput{link: value.Link, row: selection{stored(value.Link.Value, value.Type)}}
		b.readAhead(&p.link.row, value.Link.Value, value.Type, "$", want)
		p.cell = row.add(p.link)
	}
	return p
}

func (b *builder) group(row *selection, p *part, want cursor) {
	var names []types.String
	if p.whole {
		names = slices.Clone(p.value.Type.Names)
	}
	for _, field := range want.Fields {
		names = append(names, field.Name)
	}
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		inner := want.field(name)
		field := b.part(row, p.value.Fields[name], inner, p.whole || inner.All)
		field.name = name
		p.fields = append(p.fields, field)
	}
	if p.value.Optional {
		for _, column := range p.value.Columns() {
			p.presence = append(p.presence, row.add(columnOutput{column, asPresence}))
		}
	}
}

// stored reads a column that holds values of a type.
func stored(column *sqldialect.Column, t *schema.Type) columnOutput {
	if t.Is(schema.Reference) && column.Class != sqldialect.JSON && !column.Array {
		return columnOutput{column, asID}
	}
	return columnOutput{column, asValue}
}

func (b *builder) set(row *selection, p *part, want cursor) {
	link, member := p.value.Link, p.value.Type.Elem
	members := selection{stored(link.Value, member)}
	later := want.Later.Probe || len(want.Later.MembersAt) > 0
	probed := len(want.Members) > 0
	if p.whole = p.whole || (probed || later) && !sqlmap.Keyed(link.Value, member); p.whole {
		p.link = &linkOutput{link: link, row: members}
		p.cell = row.add(p.link)
		return
	}
	routed := b.routedProbes(p, want)
	if limit := b.rowsOfSet(want, later, len(routed) > 0); limit > 0 {
		p.link = &linkOutput{link: link, row: members, limit: limit}
		p.cell = row.add(p.link)
	}
	if probed {
		d, locate := b.mapping.Dialect, want.locate
		keys := func(root *facts.Parts) []string { return memberKeys(d, link.Value, member, locate(root).Members) }
		p.probes = append(p.probes, row.add(&probeOutput{link: link, by: link.Value, keys: keys, after: p.cell}))
	}
	for _, probe := range routed {
		p.probes = append(p.probes, row.add(probe))
	}
}

// rowsOfSet returns how many rows of a set to read besides the probes. It is one more than the limit, to tell whether the set was read whole.
func (b *builder) rowsOfSet(want cursor, later, routed bool) int {
	switch {
	case later && !routed:
		return maxSetInsteadOfTrip + 1
	case later || b.kept && len(want.Members) > 0:
		return maxSmallSet + 1
	case want.AnyMember:
		return 1
	}
	return 0
}

func memberKeys(d sqldialect.Dialect, column *sqldialect.Column, t *schema.Type, members []types.Value) []string {
	keys := make([]string, 0, len(members))
	for _, member := range members {
		if key, typed := keyOf(member, t); typed && canHold(d, column, key) {
			keys = append(keys, key)
		}
	}
	return keys
}

func (b *builder) tags(row *selection, value *sqlmap.Value, want cursor) *part {
	p := &part{value: value, locate: want.locate, whole: want.AllTags != nil, cell: unread}
	behind := want.into(behindTags)
	switch {
	case value == nil || value.Problem != nil:
	case value.Column != nil:
		p.cell = row.add(columnOutput{value.Column, asValue})
		b.readAhead(row, value.Column, value.Type, "$.*", behind)
	default:
		b.tagRows(row, p, want, behind)
	}
	return p
}

func (b *builder) tagRows(row *selection, p *part, want, behind cursor) {
	link := p.value.Link
	column, t := p.value.Stored()
	tag := selection{columnOutput{link.Key, asID}, stored(column, t)}
	if !link.Many {
		b.readAhead(&tag, column, t, "$", behind)
	}
	if p.whole || want.Later.Tag != nil {
		if p.link = (&linkOutput{link: link, row: tag}); !p.whole {
			p.link.limit = maxSmallSet + 1
		}
		p.cell = row.add(p.link)
	}
	if p.whole || len(want.Tags) == 0 {
		return
	}
	d, locate := b.mapping.Dialect, want.locate
	names := func(root *facts.Parts) (names []string) {
		for _, tag := range locate(root).Tags {
			if canHold(d, link.Key, string(tag.Name)) {
				names = append(names, string(tag.Name))
			}
		}
		return names
	}
	p.probes = []int{row.add(&probeOutput{link: link, row: tag, by: link.Key, keys: names, after: p.cell})}
}
