package loadertest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/loader"
)

type loadChecks struct {
	*checker
	loader loader.SimpleEntityLoader
}

// load asks for the uids, checks the answer and returns it.
func (c loadChecks) load(ctx context.Context, uids ...types.EntityUID) []types.Entity {
	given := slices.Clone(uids)
	got, err := safely(ctx, func() ([]types.Entity, error) { return c.loader.Load(ctx, given) })
	switch {
	case err != nil && len(uids) == 1:
		c.failf("Load of %.80s failed: %v", uids[0], err)
	case err != nil:
		c.failf("Load of %d uids failed: %v", len(uids), err)
	default:
		c.compare(uids, got, wholeDiffers)
		if !slices.Equal(given, uids) {
			c.failf("Load changed the slice of uids that it was given")
		}
		clear(given) // If the loader kept the slice, a later answer shows that.
	}
	return got
}

func (c loadChecks) existing(ctx context.Context) {
	for _, uid := range c.sample() {
		c.load(ctx, uid)
	}
	c.load(ctx, c.present...)
	backwards := slices.Clone(c.present)
	slices.Reverse(backwards)
	c.load(ctx, backwards...)
}

func (c loadChecks) missing(ctx context.Context) {
	for _, uid := range c.absent {
		c.load(ctx, uid)
	}
	half := len(c.absent) / 2
	c.load(ctx, slices.Concat(c.absent[:half], c.present, c.absent[half:])...)
}

func (c loadChecks) empty(ctx context.Context) {
	c.load(ctx)
	c.load(ctx, []types.EntityUID{}...)
}

func (c loadChecks) repeated(ctx context.Context) {
	c.load(ctx, slices.Concat(c.sample(), c.absent[:1], c.sample(), c.absent[:1])...)
}

// large puts the entities last, where a loader that caps its batches would drop them.
func (c loadChecks) large(ctx context.Context) {
	const size = 2500
	uids := make([]types.EntityUID, size)
	for i := range uids {
		uids[i] = types.NewEntityUID(c.types[0], types.String(fmt.Sprint(1_000_000_000+i)))
	}
	c.load(ctx, append(uids, c.present...)...)
}

func (c loadChecks) cancellation(ctx context.Context) {
	load := func(ctx context.Context) ([]types.Entity, error) { return c.loader.Load(ctx, slices.Clone(c.present)) }
	checkFailsWhenCancelled(ctx, c.checker, "Load", load)
	// A call that times out must either fail or be right, and its answer must not go to the next call.
	for _, limit := range []time.Duration{time.Microsecond, 100 * time.Microsecond, time.Millisecond, 10 * time.Millisecond} {
		brief, cancel := context.WithTimeout(ctx, limit)
		switch got, err := safely(ctx, func() ([]types.Entity, error) { return load(brief) }); {
		case err == nil:
			c.compare(c.present, got, wholeDiffers)
		case errors.Is(err, errNoReturn):
			c.failf("Load past its deadline: %v", err)
		}
		cancel()
		c.load(ctx, c.present[0])
	}
}

func (c loadChecks) concurrent(ctx context.Context) {
	const callers, callsEach = 8, 10
	var running sync.WaitGroup
	for caller := range callers {
		running.Go(func() {
			for call := range callsEach {
				n := caller + call
				c.load(ctx, c.present[n%len(c.present)], c.absent[0])
			}
		})
	}
	running.Wait()
}

// sharedMemory looks for answers that share memory with the loader's data or with each other.
// Only slices can: cedar-go's records and sets are immutable.
func (c loadChecks) sharedMemory(ctx context.Context) {
	first := c.load(ctx, c.present...)
	kept := slices.Clone(first)
	c.load(ctx, c.present[len(c.present)-1])
	if !slices.EqualFunc(first, kept, types.Entity.Equal) {
		c.failf("an answer was overwritten by a later call")
	}
	clear(first[:cap(first)])
	c.load(ctx, c.present...)
}
