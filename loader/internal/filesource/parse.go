package filesource

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/internal/text/textfile"
)

// Content is what an entity file holds.
type Content struct {
	Entities map[types.EntityUID]*facts.Entity
	misnamed facts.Misnamed
	// undeclaredGroups is the result of findUndeclaredGroups.
	undeclaredGroups map[types.EntityUID]string
	warnings         []string
}

// HiddenNearMiss returns an error for a near miss that would be lost if the Entities were converted to plain Cedar entities.
// It returns nil if there is none.
func (c Content) HiddenNearMiss(s *schema.Schema) error {
	causes := slices.Collect(maps.Values(c.undeclaredGroups))
	for _, declared := range s.Entities() {
		causes = append(causes, c.misnamedAs(s, declared.Name)...)
	}
	for uid, entity := range c.Entities {
		for _, fault := range entity.Faults {
			if fault.LeftOut {
				causes = append(causes, fault.Describe(uid))
			}
		}
	}
	return firstError(causes)
}

// misnamedAs describes the entities of a type that are given only under a near miss of its name.
func (c Content) misnamedAs(s *schema.Schema, name types.EntityType) []string {
	var causes []string
	loose := facts.LooseUID(types.EntityUID{Type: name}).Type
	for near := range c.misnamed {
		if uid := types.NewEntityUID(name, near.ID); near.Type == loose && c.Entities[uid] == nil {
			causes = append(causes, fmt.Sprintf("entity %.200s: %s", uid, c.misnamed.Cause(s, uid)))
		}
	}
	return causes
}

// firstError returns the cause that sorts first, so that the message does not depend on map order, or nil if there is none.
func firstError(causes []string) error {
	if len(causes) == 0 {
		return nil
	}
	return errors.New(slices.Min(causes))
}

// entry is an entity and where it was first written.
type entry struct {
	*facts.Entity
	node  *jsontree.Node
	place place
}

type place struct {
	file string
	line int
}

func (p place) String() string { return fmt.Sprintf("%s:%d", p.file, p.line) }

// Parse reads the content of an entity file. The name is for messages.
func Parse(s *schema.Schema, name string, data []byte) (Content, error) {
	entries, err := readEntries(s, name, data)
	if err != nil {
		return Content{}, err
	}
	content := Content{Entities: make(map[types.EntityUID]*facts.Entity, len(entries)), misnamed: facts.Misnamed{}}
	for _, e := range entries {
		content.Entities[e.UID] = e.Entity
	}
	content.warnings, content.undeclaredGroups = findWarnings(s, entries, content.Entities), findUndeclaredGroups(s, entries)
	// These faults are only reported later, when a request reads them, so they have to carry their place.
	for _, e := range entries {
		if len(e.Faults) == 0 {
			continue
		}
		where := " (" + e.place.String() + ")"
		content.misnamed.Add(s, e.UID, where)
		for i := range e.Faults {
			e.Faults[i].Cause += where
		}
	}
	return content, nil
}

func readEntries(s *schema.Schema, name string, data []byte) ([]entry, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	array, err := jsontree.Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if !array.Is(jsontree.Array) {
		return nil, fmt.Errorf("%s: expected an array of entities, got %s", name, array.Kind)
	}
	lines := linesOf(text, array.Items)
	entities, err := facts.DecodeAll(s, array, func(index int) string { return place{name, lines[index]}.String() })
	if err != nil {
		return nil, err
	}
	// The entities are the items in order, without the repeated ones.
	entries, index := make([]entry, len(entities)), 0
	for i, entity := range entities {
		for !hasUID(&array.Items[index], entity.UID) {
			index++
		}
		entries[i] = entry{entity, &array.Items[index], place{name, lines[index]}}
		index++
	}
	return entries, nil
}

func linesOf(text []byte, items []jsontree.Node) []int {
	lines := make([]int, len(items))
	line, offset := 1, 0
	for i := range items {
		line += bytes.Count(text[offset:items[i].End], []byte("\n"))
		lines[i], offset = line, items[i].End
	}
	return lines
}

func hasUID(item *jsontree.Node, uid types.EntityUID) bool {
	given, err := cedarjson.UID(item.Get("uid"))
	return err == nil && given == uid
}
