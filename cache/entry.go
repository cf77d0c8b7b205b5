package cache

import (
	"encoding/binary"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// entry is a cached entity in memory. A warm request spends most of its time on misses of the processor's cache,
// so all that it reads of an entry lies in one allocation.
type entry struct {
	key     uint64
	expires time.Duration
	due     time.Duration // from when a hit starts a refresh
	// lastUsed is set to the clock's period by a hit, which would need the write lock to move the entry to the front of the LRU.
	// Eviction moves an entry that was used there, and sets it to zero.
	lastUsed atomic.Uint32
	// claimed says that the entry has had its one refresh, or is to get none.
	claimed atomic.Bool
	stampedEntity
	own    facts.Entity // stampedEntity.entity points here
	parent [1]types.EntityUID
	bytes  int64
}

func (m *memory) newEntry(r stampedEntity) *entry {
	e := &entry{stampedEntity: r, own: *r.entity, expires: r.began + jittered(m.ttl)}
	if e.due = e.expires - refreshLead(m.ttl, r.took); m.ttl < minRefreshedTTL {
		e.due = never
	}
	// No refresh can get past the source's own expiry: until then, it would give the same one.
	if ends := r.entity.Expires; !ends.IsZero() && ends.Sub(m.clock.start) <= e.expires {
		e.expires, e.due = ends.Sub(m.clock.start), never
	}
	e.entity = &e.own
	known, shared := m.partsPool.share(e.own.Known)
	e.own.Known = known
	e.packIDs()
	if e.bytes = entryBytes(e.entity); !shared {
		e.bytes += int64(partsBytes(known))
	}
	return e
}

// jittered shortens a TTL by up to a tenth, so that what was loaded together does not expire together.
func jittered(ttl time.Duration) time.Duration { return ttl - rand.N(ttl/10+1) }

// packIDs copies the ids of the entity and of its parents into one string, so that they are adjacent in memory.
func (e *entry) packIDs() {
	var text strings.Builder
	text.Grow(idBytes(&e.own))
	gather := func(uid types.EntityUID) types.EntityUID {
		text.WriteString(string(uid.ID))
		uid.ID = types.String(text.String()[text.Len()-len(uid.ID):])
		return uid
	}
	e.own.UID = gather(e.own.UID)
	parents := e.own.Parents
	switch len(parents) {
	case 0:
		e.own.Parents = nil
	case 1:
		e.own.Parents = e.parent[:]
	default:
		e.own.Parents = make([]types.EntityUID, len(parents))
	}
	for i, parent := range parents {
		e.own.Parents[i] = gather(parent)
	}
}

func idBytes(e *facts.Entity) int {
	total := len(e.UID.ID)
	for _, parent := range e.Parents {
		total += len(parent.ID)
	}
	return total
}

// maxPooledParts is far more than the combinations of attributes that one policy set reads.
const maxPooledParts = 1024

// partsPool lets entries that hold the same parts share one facts.Parts, which saves memory.
type partsPool struct {
	mutex sync.RWMutex
	byKey map[string]*facts.Parts
}

// share returns a Parts equal to known, and whether other entries hold it too.
// It does not pool a Parts that names set members or tags, since those seldom repeat.
func (k *partsPool) share(known *facts.Parts) (*facts.Parts, bool) {
	if known == facts.WholeEntity || known == facts.OnlyParents {
		return known, true
	}
	if known.All || known.AllTags != nil || len(known.Tags) > 0 {
		return known, false
	}
	key := make([]byte, 0, 128)
	if known.Parents {
		key = append(key, 0)
	}
	for _, field := range known.Fields {
		if !field.Parts.All {
			return known, false
		}
		key = append(binary.AppendUvarint(key, uint64(1+len(field.Name))), field.Name...)
	}
	k.mutex.RLock()
	shared := k.byKey[string(key)]
	k.mutex.RUnlock()
	if shared != nil {
		return shared, true
	}
	k.mutex.Lock()
	defer k.mutex.Unlock()
	if k.byKey == nil || len(k.byKey) >= maxPooledParts {
		k.byKey = map[string]*facts.Parts{}
	}
	k.byKey[string(key)] = known
	return known, false
}
