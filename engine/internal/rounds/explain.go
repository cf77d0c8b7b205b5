package rounds

import (
	"fmt"
	"slices"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// Round is the record of one fetch.
type Round struct {
	Start, Duration time.Duration
	Loads           []Load
	ReadAhead       int
}

// Load is the record of one need.
type Load struct {
	UID    types.EntityUID
	Parts  []string
	From   string
	Exists bool
}

// startRound makes the query record its cache hits. It returns a function that logs the round, to be called once its answer is stored.
func (s *Session) startRound(query *facts.Query) func(found []*facts.Entity) {
	start := time.Since(s.began)
	tiers := make(map[types.EntityUID]facts.Tier, len(query.Needs))
	for _, need := range query.Needs {
		tiers[need.UID] = facts.FromSource
	}
	query.OnCacheHit = func(uid types.EntityUID, tier facts.Tier) { tiers[uid] = tier }
	return func(found []*facts.Entity) {
		round := Round{Start: start, Duration: time.Since(s.began) - start}
		for _, need := range query.Needs {
			entity := s.loaded[need.UID]
			round.Loads = append(round.Loads, Load{need.UID, s.nameParts(need), string(tiers[need.UID]), entity.Exists})
		}
		slices.SortFunc(round.Loads, func(a, b Load) int { return schema.CompareUIDs(a.UID, b.UID) })
		for _, entity := range found {
			if _, counted := tiers[entity.UID]; !counted {
				tiers[entity.UID] = facts.FromSource
				round.ReadAhead++
			}
		}
		s.Log = append(s.Log, round)
	}
}

func (s *Session) nameParts(need facts.Need) []string {
	declared := s.Schema.Entity(need.UID.Type)
	if declared == nil {
		declared = &schema.Entity{}
	}
	var parts []string
	for _, field := range need.Parts.Fields {
		parts = nameValue(parts, string(field.Name), field.Parts, declared.Attrs.Field(field.Name))
	}
	for _, tag := range need.Parts.Tags {
		parts = nameValue(parts, "tag "+tag.Name.String(), tag.Parts, declared.Tags)
	}
	if need.Parts.All {
		parts = append(parts, "all attributes")
	}
	if need.Parts.AllTags != nil {
		parts = append(parts, "all tags")
	}
	if need.Parts.Parents {
		parts = append(parts, "parents")
	}
	if parts == nil {
		return []string{"existence"}
	}
	return parts
}

// nameValue stops at a reference: what lies behind it is a part of another entity.
func nameValue(parts []string, name string, want *facts.Parts, declared *schema.Type) []string {
	switch {
	case want.All:
	case len(want.Members) == 1:
		name += fmt.Sprintf(" contains %.100s", want.Members[0].MarshalCedar())
	case len(want.Members) > 1:
		name += fmt.Sprintf(" contains which of %d values", len(want.Members))
	case want.AnyMember:
		name += " is empty"
	case declared.Is(schema.Record) && len(want.Fields) > 0:
		for _, field := range want.Fields {
			parts = nameValue(parts, name+"."+string(field.Name), field.Parts, declared.Field(field.Name))
		}
		return parts
	}
	return append(parts, name)
}
