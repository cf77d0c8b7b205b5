package sqlplan

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// setOfRecords plans a set with a record in each row. A probe finds the rows that agree with the member in one field.
func (b *builder) setOfRecords(row *selection, p *part, want cursor) {
	link := p.value.Link
	var members selection
	p.member = b.part(&members, link.Record, rootOf(facts.WholeValue), true)
	name, field := link.ProbedField()
	later := want.Later.Probe || len(want.Later.MembersAt) > 0
	p.whole = p.whole || field == nil && (later || len(want.Members) > 0)
	if limit := b.rowsOfSet(want, later, false); p.whole || limit > 0 {
		if p.link = (&linkOutput{link: link, row: members}); !p.whole {
			p.link.limit = limit
		}
		p.cell = row.add(p.link)
	}
	if p.whole || len(want.Members) == 0 {
		return
	}
	d, locate := b.mapping.Dialect, want.locate
	keys := func(root *facts.Parts) []string {
		var values []types.Value
		for _, member := range locate(root).Members {
			record, _ := member.(types.Record)
			if value, has := record.Get(name); has {
				values = append(values, value)
			}
		}
		return slices.Compact(slices.Sorted(slices.Values(memberKeys(d, field.Column, field.Type, values))))
	}
	p.probes = []int{row.add(&probeOutput{link: link, row: members, by: field.Column, keys: keys, after: p.cell})}
}
