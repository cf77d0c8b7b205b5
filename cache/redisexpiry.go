package cache

import (
	"time"

	"github.com/shingle-authz/shingle/cache/internal/rediscodec"
)

// This file carries an entity's expiry (facts.Entity.Expires) through Redis, to a gateway whose clock may differ.
//
// The writer splits the time that is left in two halves. The key lives for at most the first, which Redis counts down.
// So whoever finds the key knows that the second half is still left, without comparing any clocks.
//
// A Redis that is paused may take a write late, and count from then. Against that, the item also holds the expiry
// by the writer's wall clock, and the reader takes whichever comes first.

// writeAllowance is the time that is set aside for a write to reach Redis.
const writeAllowance = 2 * time.Second

// sharedExpiry returns what Redis is told of an expiry. Its Margin is also the longest that a key with the item may live,
// so the entity is not to be written unless that is positive.
func sharedExpiry(expires, now time.Time) *rediscodec.Expiry {
	if expires.IsZero() {
		return nil
	}
	left := min(expires.Sub(now), maxTTL)
	return &rediscodec.Expiry{Margin: ((max(left, 0) - writeAllowance) / 2).Truncate(time.Millisecond), Wall: now.Add(left).UnixNano()}
}

// localExpiry is the reverse of sharedExpiry. asked is a moment before Redis was asked for the item.
func localExpiry(shared *rediscodec.Expiry, asked time.Time) time.Time {
	if shared == nil {
		return time.Time{}
	}
	return asked.Add(min(shared.Margin, time.Unix(0, shared.Wall).Sub(asked)))
}
