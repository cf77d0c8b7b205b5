package bundle

import (
	"hash/fnv"
	"slices"
	"strings"
)

// shardCount must not change, because a bundle's version depends on it.
const shardCount = 256

// table is an immutable set of policies by id. A change copies and hashes one shard, and shares the others.
type table struct {
	shards [shardCount]*shard
	size   int
	digest digest
}

type shard struct {
	policies []*Policy // sorted by id
	digest   digest
}

func shardOf(id string) uint32 {
	hash := fnv.New32a()
	_, _ = hash.Write([]byte(id))
	return hash.Sum32() >> 8 % shardCount
}

// newTable reuses each shard of the previous table that still holds the same policies. Ids must not repeat.
func newTable(policies []*Policy, previous *table) table {
	var groups [shardCount][]*Policy
	for _, p := range policies {
		i := shardOf(p.ID)
		groups[i] = append(groups[i], p)
	}
	var t table
	for i, group := range groups {
		slices.SortFunc(group, func(a, b *Policy) int { return strings.Compare(a.ID, b.ID) })
		if t.shards[i] = previous.shards[i]; !slices.Equal(group, t.shards[i].list()) {
			t.shards[i] = newShard(group)
		}
	}
	return t.withDigest()
}

func newShard(policies []*Policy) *shard {
	if len(policies) == 0 {
		return nil
	}
	input := make(hashInput, 0, len(policies)*len(digest{}))
	for _, p := range policies {
		input = input.digest(p.digest)
	}
	return &shard{policies: policies, digest: input.sum()}
}

func (s *shard) list() []*Policy {
	if s == nil {
		return nil
	}
	return s.policies
}

func (s *shard) find(id string) (int, bool) {
	return slices.BinarySearchFunc(s.list(), id, func(p *Policy, id string) int { return strings.Compare(p.ID, id) })
}

func (t *table) withDigest() table {
	t.size = 0
	input := make(hashInput, 0, shardCount*len(digest{}))
	for _, s := range t.shards {
		if s != nil {
			t.size += len(s.policies)
			input = input.digest(s.digest)
		}
	}
	t.digest = input.sum()
	return *t
}

func (t *table) get(id string) *Policy {
	s := t.shards[shardOf(id)]
	if at, found := s.find(id); found {
		return s.policies[at]
	}
	return nil
}

// with returns a table that also holds a policy under a new id. If p is nil, it returns one without the policy of that id.
func (t *table) with(id string, p *Policy) table {
	changed, i := *t, shardOf(id)
	at, _ := t.shards[i].find(id)
	if old := t.shards[i].list(); p == nil {
		changed.shards[i] = newShard(slices.Concat(old[:at], old[at+1:]))
	} else {
		changed.shards[i] = newShard(slices.Concat(old[:at], []*Policy{p}, old[at:]))
	}
	return changed.withDigest()
}

func (t *table) all(yield func(*Policy) bool) {
	for _, s := range t.shards {
		for _, p := range s.list() {
			if !yield(p) {
				return
			}
		}
	}
}

// without lists the policies that the other table does not share.
func (t *table) without(other *table) []*Policy {
	var only []*Policy
	for i, s := range t.shards {
		if s == other.shards[i] {
			continue
		}
		theirs := other.shards[i].list()
		for _, p := range s.list() {
			for len(theirs) > 0 && theirs[0] != p && theirs[0].ID < p.ID {
				theirs = theirs[1:]
			}
			if len(theirs) > 0 && theirs[0] == p {
				theirs = theirs[1:]
			} else {
				only = append(only, p)
			}
		}
	}
	return only
}
