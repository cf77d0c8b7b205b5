package cache

import (
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cache/internal/rediscodec"
	"github.com/shingle-authz/shingle/cache/internal/redislink"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

const (
	// maxReadAheadBytes bounds the copies of other entities that are stored in one entity's value.
	maxReadAheadBytes = 16 << 10
	// maxItemBytes keeps one large entity from making a read of Redis time out.
	maxItemBytes = 1 << 20
)

// redisWrite is what one call of the source adds to Redis.
type redisWrite struct {
	*redisTier
	asked   map[types.EntityUID]bool
	entries map[types.EntityUID]*entry
	items   map[types.EntityUID]packedItem
}

// packedItem is an item, with the longest that a key which holds it may live.
type packedItem struct {
	item      rediscodec.Item
	maxKeyTTL time.Duration
}

// enqueueWrite queues the entries from one call of the source, to be written in the background.
func (s *redisTier) enqueueWrite(needs []facts.Need, entries []*entry) {
	p := &redisWrite{redisTier: s, asked: map[types.EntityUID]bool{}, entries: make(map[types.EntityUID]*entry, len(entries))}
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

// changes returns one value for each entity. The value of an entity that was asked for also holds copies of the entities
// that the source read ahead from it, such as a document's folder. Another gateway then gets in one round trip what the
// source gave in one call. Each copy has its own stamp, so a stale copy is skipped and the rest stays usable.
func (p *redisWrite) changes() []redislink.Change {
	p.pack()
	now := p.memory.clock.advance()
	changes := make([]redislink.Change, 0, len(p.items))
	for uid, packed := range p.items {
		entry, items := p.entries[uid], []rediscodec.Item{packed.item}
		ttl := min(entry.expires-now, packed.maxKeyTTL)
		if p.asked[uid] {
			items = append(items, p.readAheadFrom(uid, ttl)...)
		}
		if key := p.prefix.Key(entry.entity.TypeHash, uid); ttl > 0 {
			// An entity that was only read ahead was not looked up in Redis, which may hold more parts of it. Do not overwrite those.
			changes = append(changes, redislink.Change{Key: key, Value: rediscodec.Join(key, items), TTL: ttl, IfAbsent: !p.asked[uid]})
		}
	}
	return changes
}

// pack encodes the entries that are still fresh, and not too large.
func (p *redisWrite) pack() {
	p.items = make(map[types.EntityUID]packedItem, len(p.entries))
	now := time.Now()
	for uid, entry := range p.entries {
		expiry, maxKeyTTL := sharedExpiry(entry.entity.Expires, now), maxTTL
		if expiry != nil {
			maxKeyTTL = expiry.Margin
		}
		item, err := rediscodec.Pack(entry.entity, entry.stamp.Shared, expiry)
		if err == nil && len(item) <= maxItemBytes && p.ledger.Fresh(uid, entry.stamp.Tick) {
			p.items[uid] = packedItem{item, maxKeyTTL}
		}
	}
}

// readAheadFrom lists the items that can be reached from the root and may be kept for the TTL, nearest first.
func (p *redisWrite) readAheadFrom(root types.EntityUID, ttl time.Duration) []rediscodec.Item {
	var items []rediscodec.Item
	room := maxReadAheadBytes
	seen := map[types.EntityUID]bool{root: true}
	queue := []types.EntityUID{root}
	visit := func(uid types.EntityUID) {
		if packed, exists := p.items[uid]; exists && !seen[uid] && len(packed.item) <= room && ttl <= packed.maxKeyTTL {
			seen[uid], room = true, room-len(packed.item)
			items, queue = append(items, packed.item), append(queue, uid)
		}
	}
	for ; len(queue) > 0; queue = queue[1:] {
		visitLinked(p.entries[queue[0]].entity, visit)
	}
	return items
}
