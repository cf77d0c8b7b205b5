// Package sqlcheck compares a mapping with the policies, the database's catalogue and a sample of its rows.
// Each exported function is one check of `shingle check`. Start with Layout.
package sqlcheck

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// Severity says whether a finding makes requests fail.
type Severity string

// The severities.
const (
	Error   Severity = "error"
	Warning Severity = "warning"
	Note    Severity = "note" // advice, which never fails a check
)

// Finding is one thing that is wrong.
type Finding struct {
	Severity Severity
	Message  string
}

// IsError reports whether it is more than a warning.
func (f Finding) IsError() bool { return f.Severity == Error }

type findings []Finding

func (f *findings) add(severity Severity, entity *sqlmap.Entity, part, format string, args ...any) {
	place := "`" + string(entity.Declared.Name) + "`"
	if part != "" {
		place += ", " + part
	}
	*f = append(*f, Finding{severity, place + ": " + fmt.Sprintf(format, args...)})
}

func entitiesOf(mapping *sqlmap.Mapping) []*sqlmap.Entity {
	var entities []*sqlmap.Entity
	for _, name := range slices.Sorted(maps.Keys(mapping.Entities)) {
		entities = append(entities, mapping.Entities[name])
	}
	return entities
}

// Serves returns every reason why the mapping, as written, cannot answer the reads.
// What the database lacks is not among them, since a migration may have added it after the catalogue was read.
func Serves(mapping *sqlmap.Mapping, reads []facts.TypePart) error {
	var problems []error
	seen := map[string]bool{}
	for _, read := range reads {
		refuse := func(what string, problem *sqlmap.Problem) {
			if key := string(read.Type) + what; problem != nil && !problem.InDatabase && !seen[key] {
				seen[key] = true
				problems = append(problems, fmt.Errorf("policy `%s` reads %s `%s`, but %s", read.Policy, what, read.Type, problem.Cause))
			}
		}
		switch entity := mapping.Entities[read.Type]; {
		case entity == nil:
			if !mapping.Schema.Entity(read.Type).Bare() {
				refuse("the entity type", &sqlmap.Problem{Cause: "it is not mapped"})
			}
		case read.Section == facts.InParents:
			refuse("the parents of", entity.ParentsProblem)
		case read.Section == facts.InTags && entity.Tags != nil:
			refuse("the tags of", entity.Tags.Problem)
		case read.Section == facts.InAttrs:
			eachRead(entity.Attrs, read.Path, func(path []types.String, value *sqlmap.Value) {
				refuse("attribute `"+schema.JoinPath(path)+"` of", value.Problem)
			})
		}
	}
	return errors.Join(problems...)
}

// eachRead visits the values that lie on a path, and beneath its end.
func eachRead(value *sqlmap.Value, path []types.String, visit func([]types.String, *sqlmap.Value)) {
	depth := 0
	for ; depth < len(path) && value.Fields != nil && value.Problem == nil; depth++ {
		if value = value.Fields[path[depth]]; value == nil {
			return
		}
	}
	if value.Problem != nil {
		visit(path[:depth], value)
		return
	}
	value.Walk(slices.Clone(path[:depth]), visit)
}
