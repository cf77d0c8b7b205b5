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

// furthestAhead is how far in the future an entry may be dated. Its writer's clock would add that much to the TTL.
const furthestAhead = 5 * time.Second

// shared is the Redis tier. Nothing rests on a key being deleted: the ledger judges each item by its Origin when it is read.
type shared struct {
	link   *redislink.Link
	prefix rediscodec.Prefix
	ledger *ledger.Ledger
	memory *memory
	logger *slog.Logger

	schema atomic.Pointer[schema.Schema] // of the latest round
	warned sync.Once

	hits, refused, corrupt atomic.Uint64
}

func openShared(l *ledger.Ledger, m *memory, options Options) (*shared, error) {
	link, err := redislink.Open(options.Redis, options.RedisTLS, options.RedisTimeout, options.Logger)
	if err != nil {
		return nil, err
	}
	return &shared{link: link, prefix: rediscodec.NewPrefix(options.Namespace, options.SourceID), ledger: l, memory: m, logger: options.Logger}, nil
}

func (s *shared) warnIfAlone() {
	s.warned.Do(func() {
		if !s.ledger.Following() {
			s.logger.Warn("Redis is used without NATS: an invalidation holds only on the gateway that receives it, "+
				"and the others may serve old data until the TTL ends", "ttl", s.memory.ttl.String())
		}
	})
}

func (s *shared) key(in *schema.Schema, uid types.EntityUID) string {
	return s.prefix.Key(facts.ShapeOf(in, uid.Type), uid)
}

// lookUp answers what it can of the round in one trip, and puts all that it finds into memory.
func (s *shared) lookUp(ctx context.Context, r *round) {
	s.warnIfAlone()
	if s.schema.Load() != r.Schema {
		s.schema.Store(r.Schema)
	}
	if s.link.Bypassed() {
		return
	}
	keys := make([]string, len(r.open))
	for i, need := range r.open {
		keys[i] = s.key(r.Schema, need.UID)
	}
	values := s.link.Get(ctx, keys)
	if values == nil {
		return
	}
	found := make(map[types.EntityUID]*facts.Entity, len(keys))
	for i, value := range values {
		if value != "" {
			s.take(r, keys[i], value, found)
		}
	}
	r.settle(facts.FromRedis, func(need facts.Need) *facts.Entity {
		entity := found[need.UID]
		delete(found, need.UID)
		if entity == nil || !entity.Answers(need.Parts) {
			return nil
		}
		s.hits.Add(1)
		return entity
	})
	// The request gets the copies too, since memory may have no room for them.
	for _, entity := range found {
		if entity != nil {
			r.found = append(r.found, entity)
		}
	}
}

// take puts the items of a value into memory, and notes in found what is then known of each entity.
func (s *shared) take(r *round, key, value string, found map[types.EntityUID]*facts.Entity) {
	heads, err := rediscodec.Split(key, value)
	if err != nil {
		s.corrupt.Add(1)
		return
	}
	now, wall := s.memory.clock.advance(), time.Now().UnixNano()
	for i := range heads {
		head := &heads[i]
		if head.Shape != facts.ShapeOf(r.Schema, head.UID.Type) || i > 0 && s.memory.holdsSince(head.UID, head.Shape, head.Origin.Began) {
			continue
		}
		// The tick comes first, so that put refuses the item if an event arrives that Admits did not know of.
		stamp := ledger.Stamp{Tick: s.ledger.Tick(), Origin: head.Origin}
		age := time.Duration(wall - head.Origin.Began)
		if age >= s.memory.ttl || age < -furthestAhead || !s.ledger.Admits(head.UID, head.Origin) {
			s.refused.Add(1)
			continue
		}
		entity, err := head.Unpack()
		if err != nil {
			s.corrupt.Add(1)
			continue
		}
		sum, _ := s.memory.put(reading{entity, stamp, now - max(age, 0)})
		found[entity.UID] = sum.entity.Cacheable(r.Schema, r.Strict)
	}
}

// forget deletes the entities' keys, as a courtesy to gateways that no event will reach.
func (s *shared) forget(uids []types.EntityUID) {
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
