package cmd

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// minGarbage is how much the heap may always grow between two collections.
const minGarbage = 48 << 20

// ownsProcess is a context key that Main sets and Run does not. Process-wide settings may be changed only if it is set.
type ownsProcess struct{}

// tuneGC sets the garbage collector's percentage again after each collection, until ctx ends. cached returns the cache's size.
// By default Go lets the heap double, so a full cache would cost twice its size, and a small heap would be collected all the time.
func tuneGC(ctx context.Context, cached func() int64) {
	if ctx.Err() != nil || ctx.Value(ownsProcess{}) == nil || os.Getenv("GOGC")+os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(gcPercent(int64(live[0].Value.Uint64()), cached()))
	runtime.AddCleanup(new([64]byte), func(ctx context.Context) { tuneGC(ctx, cached) }, ctx)
}

// gcPercent lets the heap grow by as much as is live outside the cache.
// It also allows at least a sixth of the whole heap, since each collection has to mark the whole cache.
func gcPercent(live, cached int64) int {
	const smallestHeap = 4 << 20 // The runtime scales this floor by the percentage too.
	return int(100 * max(minGarbage, live-cached, live/6) / max(live, smallestHeap))
}
