package cache

import (
	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cache/internal/rediscodec"
	"github.com/shingle-authz/shingle/cache/internal/redislink"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

const (
	// companionBytes bounds the copies of other entities that an entity's value carries.
	companionBytes = 16 << 10
	// largestItem keeps one entity from making a trip outlast its timeout.
	largestItem = 1 << 20
)

// publication is what one call of the source adds to Redis.
type publication struct {
	*shared
	asked   map[types.EntityUID]bool
	entries map[types.EntityUID]*entry
	items   map[types.EntityUID]rediscodec.Item
}

// publish queues the entries that a call of the source has made.
func (s *shared) publish(needs []facts.Need, entries []*entry) {
	p := &publication{shared: s, asked: map[types.EntityUID]bool{}, entries: make(map[types.EntityUID]*entry, len(entries))}
	for _, need := range needs {
		p.asked[need.UID] = true
	}
	var bytes int64
	for _, entry := range entries {
		p.entries[entry.entity.UID] = entry
		bytes += entry.bytes
	}
	s.link.Enqueue(redislink.Write{Bytes: bytes, Changes: p.changes})
}

// changes gives each entity that was asked for copies of those that were read ahead from it. Another gateway then gets
// in one trip what the source gave in one call. Each copy has its own Origin, so one that is outdated is only left out.
func (p *publication) changes() []redislink.Change {
	p.items = make(map[types.EntityUID]rediscodec.Item, len(p.entries))
	for uid, entry := range p.entries {
		item, err := rediscodec.Pack(entry.entity, entry.stamp.Origin)
		if err == nil && len(item) <= largestItem && p.ledger.Fresh(uid, entry.stamp.Tick) {
			p.items[uid] = item
		}
	}
	now := p.memory.clock.advance()
	changes := make([]redislink.Change, 0, len(p.items))
	for uid, item := range p.items {
		entry, items := p.entries[uid], []rediscodec.Item{item}
		if p.asked[uid] {
			items = append(items, p.companions(uid)...)
		}
		if key := p.prefix.Key(entry.entity.Shape, uid); entry.expires > now {
			// Redis was not consulted on what was only read ahead, and may hold more of it.
			changes = append(changes, redislink.Change{Key: key, Value: rediscodec.Join(key, items), TTL: entry.expires - now, IfAbsent: !p.asked[uid]})
		}
	}
	return changes
}

// companions lists the items that can be reached from the root, nearest first.
func (p *publication) companions(root types.EntityUID) []rediscodec.Item {
	var items []rediscodec.Item
	room := companionBytes
	seen := map[types.EntityUID]bool{root: true}
	queue := []types.EntityUID{root}
	visit := func(uid types.EntityUID) {
		if item, exists := p.items[uid]; exists && !seen[uid] && len(item) <= room {
			seen[uid], room = true, room-len(item)
			items, queue = append(items, item), append(queue, uid)
		}
	}
	for ; len(queue) > 0; queue = queue[1:] {
		entity := p.entries[queue[0]].entity
		visitReferences(entity.Attrs, visit)
		visitReferences(entity.Tags, visit)
		for _, parent := range entity.Parents {
			visit(parent)
		}
	}
	return items
}

// visitReferences leaves out the members of sets, which no policy can read through.
func visitReferences(record types.Record, visit func(types.EntityUID)) {
	for value := range record.Values() {
		switch value := value.(type) {
		case types.EntityUID:
			visit(value)
		case types.Record:
			visitReferences(value, visit)
		}
	}
}
