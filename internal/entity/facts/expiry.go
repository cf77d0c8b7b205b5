package facts

import (
	"context"
	"sync"
	"time"
)

// ExpiredAt reports whether what is known of the entity may no longer hold at that moment.
func (e *Entity) ExpiredAt(moment time.Time) bool {
	return !e.Expires.IsZero() && !moment.Before(e.Expires)
}

// earlierExpiry returns the earlier of two values of Entity.Expires.
func earlierExpiry(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// Expiry carries Entity.Expires through a user's loader, whose plain Cedar entities have no place for it.
// It travels in the context, and holds the earliest expiry of all that the loader was given. The zero value is ready.
type Expiry struct {
	mutex    sync.Mutex
	earliest time.Time
}

type expiryKey struct{}

// Attach returns a context in which NoteExpiry reports to x.
func (x *Expiry) Attach(ctx context.Context) context.Context {
	return context.WithValue(ctx, expiryKey{}, x)
}

// NoteExpiry says that a user's code is given the entity, so whatever it answers in this context expires no later.
func NoteExpiry(ctx context.Context, entity *Entity) {
	if entity.Expires.IsZero() {
		return
	}
	if x, attached := ctx.Value(expiryKey{}).(*Expiry); attached {
		x.mutex.Lock()
		defer x.mutex.Unlock()
		x.earliest = earlierExpiry(x.earliest, entity.Expires)
	}
}

// Limit returns the entity, expiring no later than anything that was noted. A loader may build any entity from any other.
func (x *Expiry) Limit(entity *Entity) *Entity {
	x.mutex.Lock()
	expires := earlierExpiry(entity.Expires, x.earliest)
	x.mutex.Unlock()
	if expires.Equal(entity.Expires) {
		return entity
	}
	limited := *entity
	limited.Expires = expires
	return &limited
}
