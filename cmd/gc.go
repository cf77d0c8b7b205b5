package cmd

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// leastHeadroom is the garbage that may always gather between two collections.
const leastHeadroom = 48 << 20

// ownsProcess is the key that Main sets in the context, since only it may change the runtime's settings.
type ownsProcess struct{}

// paceCollector sets the garbage collector's pace anew after each collection, until ctx ends.
// Left alone, Go lets the heap double: a full cache would cost twice its size, and a small heap be collected all the time.
func paceCollector(ctx context.Context, cached func() int64) {
	if ctx.Err() != nil || ctx.Value(ownsProcess{}) == nil || os.Getenv("GOGC")+os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(gcPercent(int64(live[0].Value.Uint64()), cached()))
	runtime.AddCleanup(new([64]byte), func(ctx context.Context) { paceCollector(ctx, cached) }, ctx)
}

// gcPercent lets all but the cache double. The cache gets a sixth, so that the work of marking it stays in proportion.
func gcPercent(live, cached int64) int {
	const smallestHeap = 4 << 20 // The runtime scales this floor by the percentage too.
	return int(100 * max(leastHeadroom, live-cached, live/6) / max(live, smallestHeap))
}
