package capture

import (
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/events/ledger"
)

// batch holds the changed ids of each type. A nil set stands for the whole type.
type batch map[types.EntityType]map[string]bool

func (b batch) addAll(name types.EntityType) { b[name] = nil }

func (b batch) hasAll(name types.EntityType) bool {
	ids, changed := b[name]
	return changed && ids == nil
}

func (b batch) add(name types.EntityType, ids []string) {
	if b.hasAll(name) {
		return
	}
	if b[name] == nil {
		b[name] = map[string]bool{}
	}
	for _, id := range ids {
		b[name][id] = true
	}
	if len(b[name]) > maxUIDs {
		b.addAll(name)
	}
}

func (b batch) event() (event ledger.Event) {
	for _, name := range slices.Sorted(maps.Keys(b)) {
		if b.hasAll(name) {
			event.Types = append(event.Types, name)
		}
		for _, id := range slices.Sorted(maps.Keys(b[name])) {
			event.UIDs = append(event.UIDs, types.NewEntityUID(name, types.String(id)))
		}
	}
	return event
}
