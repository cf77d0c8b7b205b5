package cache

import (
	"sync/atomic"
	"time"
)

// clockGrain is how far the noted time may lag. It keeps the cores from writing to one word on every request.
const clockGrain = time.Millisecond

// clock tells monotonic time, as a span since its start.
type clock struct {
	start time.Time
	last  atomic.Int64
}

// advance reads the time, and notes it.
func (c *clock) advance() time.Duration {
	now := time.Since(c.start)
	for {
		last := c.last.Load()
		if int64(now) < last || c.last.CompareAndSwap(last, int64(now+clockGrain)) {
			return now
		}
	}
}

// noted returns a time that is not before any that advance has returned.
func (c *clock) noted() time.Duration { return time.Duration(c.last.Load()) }
