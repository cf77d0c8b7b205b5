package cache

import (
	"math"
	"sync/atomic"
	"time"
)

// clockResolution is how far upperBound may be ahead of the time. Without that slack, every request would write
// to one word that all cores share.
const clockResolution = time.Millisecond

// never is later than any reading of a clock.
const never = time.Duration(math.MaxInt64)

// period numbers the spans of about a second that a clock runs through, from 1.
func period(reading time.Duration) uint32 { return uint32(reading>>30) + 1 }

// clock tells monotonic time, as the duration since its start. It remembers its last reading, because a cache hit
// is too short to ask the system for the time.
type clock struct {
	start time.Time
	last  atomic.Int64
}

// advance returns the present time, and moves upperBound past it.
func (c *clock) advance() time.Duration {
	now := time.Since(c.start)
	for {
		last := c.last.Load()
		if int64(now) < last || c.last.CompareAndSwap(last, int64(now+clockResolution)) {
			return now
		}
	}
}

// moment converts a reading of the clock to a time.
func (c *clock) moment(reading time.Duration) time.Time { return c.start.Add(reading) }

// upperBound returns a time that is not before any that advance has returned.
func (c *clock) upperBound() time.Duration { return time.Duration(c.last.Load()) }
