package cache

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cache/internal/rediscodec"
	"github.com/shingle-authz/shingle/cache/internal/redislink"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

// redisTier is the tier that gateways share. Its freshness does not depend on deleting keys:
// each item carries the stamp of its read, and isFresh judges that whenever the item is read.
type redisTier struct {
	link   *redislink.Link
	prefix rediscodec.Prefix
	ledger *ledger.Ledger
	memory *memory
	logger *slog.Logger

	schema atomic.Pointer[schema.Schema] // of the latest round
	warned sync.Once

	hits, refused, corrupt atomic.Uint64
}

func openRedisTier(l *ledger.Ledger, m *memory, options Options) (*redisTier, error) {
	link, err := redislink.Open(options.Redis, options.RedisTLS, options.RedisTimeout, options.Logger)
	if err != nil {
		return nil, err
	}
	return &redisTier{link: link, prefix: rediscodec.NewPrefix(options.Namespace, options.SourceID), ledger: l, memory: m, logger: options.Logger}, nil
}

func (s *redisTier) warnIfNotFollowing() {
	s.warned.Do(func() {
		if !s.ledger.Following() {
			s.logger.Warn("Redis is used without NATS: an invalidation holds only on the gateway that receives it, "+
				"and the others may serve old data until the TTL ends", "ttl", s.memory.ttl.String())
		}
	})
}

func (s *redisTier) key(in *schema.Schema, uid types.EntityUID) string {
	return s.prefix.Key(facts.TypeHashOf(in, uid.Type), uid)
}

// lookUp asks Redis about the round's pending needs in one round trip, and puts all that it finds into memory.
func (s *redisTier) lookUp(ctx context.Context, r *round) {
	s.warnIfNotFollowing()
	if s.schema.Load() != r.Schema {
		s.schema.Store(r.Schema)
	}
	found := s.read(ctx, r.Query, r.pending)
	if len(found) == 0 {
		return
	}
	r.answerFrom(facts.FromRedis, func(need facts.Need) *facts.Entity {
		entity := found[need.UID]
		delete(found, need.UID)
		if entity == nil || !entity.Answers(need.Parts) {
			return nil
		}
		s.hits.Add(1)
		return entity
	})
	// Give the request the entities that were read ahead too, since memory may have no room for them.
	for _, entity := range found {
		if entity != nil {
			r.found = append(r.found, entity)
		}
	}
}

// read puts what Redis has for the needs into memory, and returns what is then known of each entity that it found.
func (s *redisTier) read(ctx context.Context, query *facts.Query, needs []facts.Need) map[types.EntityUID]*facts.Entity {
	if s.link.Bypassed() {
		return nil
	}
	keys := make([]string, len(needs))
	for i, need := range needs {
		keys[i] = s.key(query.Schema, need.UID)
	}
	asked := time.Now()
	found := make(map[types.EntityUID]*facts.Entity, len(keys))
	for i, value := range s.link.Get(ctx, keys) {
		if value != "" {
			s.storeValue(query, keys[i], value, asked, found)
		}
	}
	return found
}

// storeValue puts the fresh items of one Redis value into memory, and notes in found what is then known of each entity.
func (s *redisTier) storeValue(query *facts.Query, key, value string, asked time.Time, found map[types.EntityUID]*facts.Entity) {
	heads, err := rediscodec.Split(key, value)
	if err != nil {
		s.corrupt.Add(1)
		return
	}
	now, wall := s.memory.clock.advance(), time.Now().UnixNano()
	for i := range heads {
		head := &heads[i]
		if head.TypeHash != facts.TypeHashOf(query.Schema, head.UID.Type) || i > 0 && s.memory.holdsSince(head.UID, head.TypeHash, head.Stamp.Began) {
			continue
		}
		// Take the tick before isFresh. If an event arrives after that check, put then refuses the item.
		stamp := ledger.Stamp{Tick: s.ledger.Tick(), Shared: head.Stamp}
		age := time.Duration(wall - head.Stamp.Began)
		if !s.isFresh(head, age, asked) {
			s.refused.Add(1)
			continue
		}
		entity, err := head.Unpack()
		if err != nil {
			s.corrupt.Add(1)
			continue
		}
		entity.Expires = localExpiry(head.Expiry, asked)
		merged, _ := s.memory.put(stampedEntity{entity: entity, stamp: stamp, began: now - max(age, 0)})
		found[entity.UID] = merged.entity.Cacheable(query.Schema, query.Strict)
	}
}

// deleteKeys deletes the entities' keys if the cache does not follow NATS. Other gateways then get no event,
// and this at least keeps them from reading the old data from Redis.
func (s *redisTier) deleteKeys(uids []types.EntityUID) {
	in := s.schema.Load()
	if in == nil || len(uids) == 0 || s.ledger.Following() {
		return
	}
	changes := make([]redislink.Change, len(uids))
	var bytes int64
	for i, uid := range uids {
		changes[i].Key = s.key(in, uid)
		bytes += int64(len(changes[i].Key))
	}
	s.link.Enqueue(redislink.Write{Bytes: bytes, Changes: func() []redislink.Change { return changes }})
}
