package sqlplan

import (
	"errors"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
	"github.com/shingle-authz/shingle/internal/sql/sqlvalue"
)

func (a *assembler) readAttrs(draft *facts.Entity, attrs *part, row sqldb.Row) {
	if len(attrs.fields) == 0 {
		return
	}
	var bad sqlvalue.BadFields
	draft.Attrs, draft.Known.Fields, bad = a.readFields(attrs.fields, row)
	addFaults(draft, facts.InAttrs, bad)
}

// readFields leaves a bad field out of the record, so that it fails only the requests that read that field.
func (a *assembler) readFields(fields []*part, row sqldb.Row) (_ types.Record, known []facts.Field, bad sqlvalue.BadFields) {
	values := make([]types.Value, 0, 8)
	known = make([]facts.Field, len(fields))
	for i, p := range fields {
		value, have, err := a.read(p, row)
		if !bad.Add(p.name, err) {
			value, have = nil, facts.WholeValue
		}
		values, known[i] = append(values, value), facts.Field{Name: p.name, Parts: have}
	}
	defer clear(a.values) // NewRecord copies it. It is filled only now, since a field may be a record too.
	for i, value := range values {
		if value != nil {
			a.values[fields[i].name] = value
		}
	}
	return types.NewRecord(a.values), known, bad
}

func addFaults(draft *facts.Entity, section facts.Section, bad sqlvalue.BadFields) {
	for _, field := range bad {
		draft.Faults = append(draft.Faults, facts.Fault{Section: section, Path: field.Path, Cause: field.Cause})
	}
}

// read returns a part's value, which is nil if it is absent, and how much of it is known.
func (a *assembler) read(p *part, row sqldb.Row) (types.Value, *facts.Parts, error) {
	switch v := p.value; {
	case v == nil:
	case v.Problem != nil:
		return nil, nil, errors.New(v.Problem.Cause)
	case v.Fields != nil:
		return a.readGroup(p, row)
	case v.Column != nil:
		return a.readCell(p, &row[p.cell])
	case v.Link != nil && v.Link.Many:
		return a.readSet(p, row)
	case v.Link != nil && len(row[p.cell].Items) > 0:
		cell, err := onlyValue(v.Link, row[p.cell].Items, 0)
		if err != nil {
			return nil, nil, err
		}
		return a.readCell(p, cell)
	}
	return nil, facts.WholeValue, nil
}

func (a *assembler) readCell(p *part, cell *sqldb.Cell) (types.Value, *facts.Parts, error) {
	column, t := p.value.Stored()
	if t.Is(schema.Record) && !p.whole {
		return sqlvalue.ReadPart(cell, column, t, p.locate(a.root))
	}
	value, err := sqlvalue.Read(cell, column, t)
	return value, facts.WholeValue, err
}

// onlyValue returns the cell on which all the rows must agree.
func onlyValue(link *sqlmap.Link, rows []sqldb.Cell, at int) (*sqldb.Cell, error) {
	for _, other := range rows[1:] {
		if !sqldb.EqualRows(rows[0].Items[at:at+1], other.Items[at:at+1]) {
			return nil, fmt.Errorf("`%s` has more than one value for it", link.Rows.Table.Name)
		}
	}
	return &rows[0].Items[at], nil
}

func (a *assembler) readGroup(p *part, row sqldb.Row) (types.Value, *facts.Parts, error) {
	if p.presence != nil && !slices.ContainsFunc(p.presence, func(cell int) bool { return row[cell].True() }) {
		return nil, facts.WholeValue, nil
	}
	record, known, bad := a.readFields(p.fields, row)
	return record, &facts.Parts{All: p.whole, Fields: known}, bad.Err()
}

// hasWholeLink reports whether the linkOutput in a cell of the row holds every row of its link.
func (n *node) hasWholeLink(cell int, row sqldb.Row) bool {
	link, is := n.row[cell].(*linkOutput)
	return is && link.complete(len(row[cell].Items))
}

func (a *assembler) readSet(p *part, row sqldb.Row) (types.Value, *facts.Parts, error) {
	want := p.locate(a.root)
	var members []types.Value
	if p.link != nil {
		rows := row[p.cell].Items
		read, err := a.readMembers(p, rows)
		complete := p.link.complete(len(rows))
		set := types.NewSet(read...)
		switch {
		case p.whole || complete && err == nil && p.value.Type.Check(set) == nil:
			return set, facts.WholeValue, err
		case want.AnyMember && len(read) == 0:
			return nil, nil, err
		case want.AnyMember:
			members = append(members, read[0])
		}
		// A bad member fails only those who ask for it, however the set happened to be read.
		if complete {
			members = append(members, slices.DeleteFunc(slices.Clone(want.Members), func(m types.Value) bool { return !set.Contains(m) })...)
		}
	}
	known := &facts.Parts{Members: slices.Clip(want.Members), AnyMember: want.AnyMember}
	for _, cell := range p.probes {
		for _, pair := range row[cell].Items {
			if p.member != nil {
				read, _ := a.readMembers(p, pair.Items[1].Items) // A row that cannot be read equals no member that was asked for.
				members = append(members, slices.DeleteFunc(read, func(m types.Value) bool { return !slices.ContainsFunc(want.Members, m.Equal) })...)
				continue
			}
			member, valid := memberOf(&pair.Items[0], p.value.Type.Elem)
			if valid && len(pair.Items[1].Items) > 0 {
				members = append(members, member)
			}
			if valid && (len(want.Members) == 0 || cell != p.probes[0]) {
				known.Members = append(known.Members, member)
			}
		}
	}
	return types.NewSet(members...), known, nil
}

func (a *assembler) readMembers(set *part, rows []sqldb.Cell) ([]types.Value, error) {
	if set.member == nil {
		return readColumn(set.value, rows, 0)
	}
	return readEach(rows, func(row sqldb.Row) (types.Value, error) {
		record, _, err := a.read(set.member, row)
		return record, err
	})
}

// readColumn reads the members of a set from one cell of each row.
func readColumn(set *sqlmap.Value, rows []sqldb.Cell, at int) ([]types.Value, error) {
	column, t := set.Stored()
	return readEach(rows, func(row sqldb.Row) (types.Value, error) { return sqlvalue.Read(&row[at], column, t) })
}

// readEach returns the members that can be read, and an error if some cannot.
func readEach(rows []sqldb.Cell, read func(sqldb.Row) (types.Value, error)) (members []types.Value, failed error) {
	members = make([]types.Value, 0, len(rows))
	for _, row := range rows {
		if member, err := read(row.Items); err != nil {
			failed = fmt.Errorf("a member of the set: %s", err.Error())
		} else if member != nil {
			members = append(members, member)
		}
	}
	return members, failed
}
