package cache

import (
	"slices"
	"time"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

// maxProbes bounds the set members and tags that one entry collects as requests ask about different ones.
const maxProbes = 256

// stampedEntity is what a source answered about an entity, with the time at which that read began.
type stampedEntity struct {
	entity *facts.Entity
	stamp  ledger.Stamp
	began  time.Duration // on the memory's clock
	took   time.Duration // zero if it came from Redis
	// complete says that the read asked for all the parts that are in use, so nothing of an older one is worth keeping.
	complete bool
}

// combine merges two fresh reads of one entity. A merged entry expires with the older read, so combine returns the newer alone
// when merging is not worth that: the newer is complete, or the older adds nothing, says that the entity is absent, or has too many probes.
func combine(older, newer stampedEntity) stampedEntity {
	if newer.began < older.began {
		older, newer = newer, older
	}
	if newer.complete || !older.entity.Exists || newer.entity.Answers(older.entity.Known) || probes(older.entity.Known) >= maxProbes {
		return newer
	}
	merged := *facts.Merge(newer.entity, older.entity)
	merged.Faults = distinct(merged.Faults)
	return stampedEntity{entity: &merged, stamp: ledger.Older(older.stamp, newer.stamp), began: older.began, took: max(older.took, newer.took)}
}

func probes(known *facts.Parts) int {
	count := len(known.Members) + len(known.Tags)
	for _, field := range known.Fields {
		count += probes(field.Parts)
	}
	for _, tag := range known.Tags {
		count += probes(tag.Parts)
	}
	return count
}

func distinct(faults []facts.Fault) []facts.Fault {
	var kept []facts.Fault
	for _, fault := range faults {
		same := func(other facts.Fault) bool {
			return fault.Section == other.Section && slices.Equal(fault.Path, other.Path)
		}
		if !slices.ContainsFunc(kept, same) {
			kept = append(kept, fault)
		}
	}
	return kept
}
