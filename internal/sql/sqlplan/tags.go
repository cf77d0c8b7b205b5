package sqlplan

import (
	"errors"
	"unicode/utf8"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
	"github.com/shingle-authz/shingle/internal/sql/sqlvalue"
)

// readTags fills in a draft's tags. It returns a cause only if all are wanted and not even their names can be read.
func (a *assembler) readTags(draft *facts.Entity, p *part, row sqldb.Row) (cause string) {
	want := p.locate(a.root)
	tags := types.RecordMap{}
	found := func(name types.String, value types.Value, err error) {
		var bad sqlvalue.BadFields
		if bad.Add(name, err) && value != nil {
			tags[name] = value
		}
		addFaults(draft, facts.InTags, bad)
	}
	all := true
	var err error
	switch v := p.value; {
	case v == nil:
	case v.Problem != nil:
		err = errors.New(v.Problem.Cause)
	case v.Column != nil:
		all = p.whole || want.Later.Tag != nil
		err = sqlvalue.ReadTags(&row[p.cell], v.Type, func(name types.String) bool { return all || want.Tag(name) != nil }, found)
	case p.link != nil && p.link.complete(len(row[p.cell].Items)):
		readTagRows(v, row[p.cell].Items, found)
	default:
		all = false
		for _, cell := range p.probes {
			for _, pair := range row[cell].Items {
				readTagRows(v, pair.Items[1].Items, found)
			}
		}
	}
	if err != nil && p.whole {
		return err.Error()
	}
	if all && err == nil {
		draft.Known.AllTags = facts.Presence
	}
	for _, tag := range want.Tags {
		draft.Known.Tags = append(draft.Known.Tags, facts.Field{Name: tag.Name, Parts: facts.WholeValue})
		found(tag.Name, nil, err)
	}
	draft.Tags = types.NewRecord(tags)
	return ""
}

// readTagRows reads rows of (name, value). A name that is not UTF-8 is one that no policy can ask for.
func readTagRows(tags *sqlmap.Value, rows []sqldb.Cell, found func(types.String, types.Value, error)) {
	byName := map[types.String][]sqldb.Cell{}
	for _, row := range rows {
		if name := row.Items[0].ID(); utf8.ValidString(name) {
			byName[types.String(name)] = append(byName[types.String(name)], row)
		}
	}
	for name, rows := range byName {
		value, err := readTag(tags, rows)
		found(name, value, err)
	}
}

func readTag(tags *sqlmap.Value, rows []sqldb.Cell) (types.Value, error) {
	if tags.Link.Many {
		members, err := readColumn(tags, rows, 1)
		return types.NewSet(members...), err
	}
	cell, err := onlyValue(tags.Link, rows, 1)
	if err != nil {
		return nil, err
	}
	return sqlvalue.Read(cell, tags.Link.Value, tags.Type)
}
