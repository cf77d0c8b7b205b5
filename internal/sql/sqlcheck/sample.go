package sqlcheck

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
	"github.com/shingle-authz/shingle/internal/sql/sqlplan"
)

const sampledRows = 20

// Sample reads what the policies need of a few entities of each type.
// That shows what a catalogue cannot: a missing privilege, and values that break the schema.
func Sample(ctx context.Context, db *sqldb.DB, mapping *sqlmap.Mapping, reads []facts.TypePart) []Finding {
	var found findings
	planner := sqlplan.New(mapping)
	for _, entity := range entitiesOf(mapping) {
		if entity.Problem != nil {
			continue
		}
		want := wantOf(entity, reads)
		entities, err := sample(ctx, db, planner, entity, want)
		if err != nil {
			found.add(Error, entity, "", "it cannot be read: %v", err)
		}
		for _, read := range entities {
			if fault := read.FaultIn(want); fault != nil && read.UID.Type == entity.Declared.Name {
				found = append(found, Finding{Warning, "bad data: " + fault.Describe(read.UID)})
				break
			}
		}
	}
	return found
}

func sample(ctx context.Context, db *sqldb.DB, planner *sqlplan.Planner, entity *sqlmap.Entity, want *facts.Parts) ([]*facts.Entity, error) {
	d := db.Dialect()
	rows, err := sqldb.Query(ctx, db, fmt.Sprintf("SELECT %s FROM %s t LIMIT %d", d.Text(entity.ID.At(d, "t")), entity.Rows.SQL, sampledRows))
	if err != nil {
		return nil, err
	}
	// An id that need not exist has the statement run even on an empty table.
	ids := []string{"0", "00000000-0000-0000-0000-000000000000"}
	if entity.ID.Parts != nil {
		parts := make([]string, len(entity.ID.Parts))
		for i, part := range entity.ID.Parts {
			if parts[i] = ids[0]; part.Class == sqldialect.UUID {
				parts[i] = ids[1]
			}
		}
		ids = []string{strings.Join(parts, "/")}
	}
	for _, row := range rows {
		ids = append(ids, row[0].ID())
	}
	slices.Sort(ids)
	query := &facts.Query{Schema: planner.Mapping().Schema}
	for _, id := range slices.Compact(ids) {
		query.Needs = append(query.Needs, facts.Need{UID: types.NewEntityUID(entity.Declared.Name, types.String(id)), Parts: want})
	}
	return planner.Fetch(ctx, db, query)
}

// wantOf returns the parts of one type that the policies read. It leaves out those whose problems Layout and Serves already report.
func wantOf(entity *sqlmap.Entity, reads []facts.TypePart) *facts.Parts {
	want := &facts.Parts{}
	for _, read := range reads {
		switch {
		case read.Type != entity.Declared.Name:
		case read.Section == facts.InParents:
			want.Parents = entity.ParentsProblem == nil
		case read.Section == facts.InTags && entity.Tags != nil && entity.Tags.Problem == nil:
			want.AllTags = facts.Presence
		case read.Section == facts.InAttrs:
			sound := true
			eachRead(entity.Attrs, read.Path, func(_ []types.String, value *sqlmap.Value) { sound = sound && value.Problem == nil })
			t := entity.Attrs.Type
			for _, name := range read.Path {
				t = t.Field(name)
			}
			inner := declaredParts(t, read.Probed)
			for _, name := range slices.Backward(read.Path) {
				inner = &facts.Parts{Fields: []facts.Field{{Name: name, Parts: inner}}}
			}
			if sound {
				want.Add(inner)
			}
		}
	}
	return want
}

// declaredParts asks for a record field by field. A policy may only test that it is there, and what else its JSON holds then does no harm.
func declaredParts(t *schema.Type, probed bool) *facts.Parts {
	if !t.Is(schema.Record) {
		return &facts.Parts{All: !probed, AnyMember: true}
	}
	parts := &facts.Parts{}
	for _, name := range t.Names {
		parts.Fields = append(parts.Fields, facts.Field{Name: name, Parts: declaredParts(t.Field(name), false)})
	}
	return parts
}
