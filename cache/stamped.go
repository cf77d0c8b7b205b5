package cache

import (
	"slices"
	"time"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

// mostProbes bounds the set members and tags that an entry gathers from one request after another.
const mostProbes = 256

// reading is what a source said of an entity, and when it was asked.
type reading struct {
	entity *facts.Entity
	stamp  ledger.Stamp
	began  time.Duration // on the memory's clock
}

// combine joins two valid readings of an entity. The sum is as old as the older one, so the newer stands alone
// if the older adds nothing, contradicts it on whether the entity exists, or has gathered too much.
func combine(older, newer reading) reading {
	if newer.began < older.began {
		older, newer = newer, older
	}
	if !older.entity.Exists || newer.entity.Answers(older.entity.Known) || probes(older.entity.Known) >= mostProbes {
		return newer
	}
	merged := *facts.Merge(newer.entity, older.entity)
	merged.Faults = distinct(merged.Faults)
	return reading{&merged, ledger.Older(older.stamp, newer.stamp), older.began}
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
