package bus

import (
	"context"
	"errors"
	"math"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	checkTimeout  = time.Second
	checkInterval = time.Second
)

// check is a recent check of the stream that found nothing wrong. Until it expires, entity events are published without another.
type check struct {
	until time.Time
	bytes atomic.Int64 // how many more may be published before the next check
}

// IsUnusable reports whether an error refuses the server or its stream, which no retry will change.
func IsUnusable(err error) bool {
	_, badSettings := errors.AsType[*SettingsError](err)
	return badSettings || errors.Is(err, errTooOld)
}

// CheckStream refuses a server or a stream that could lose what is published next.
// It ignores any other failure, because a NATS user who may not read the stream's settings may still be allowed to publish.
func (c *Conn) CheckStream(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, apiTimeout)
	defer cancel()
	if _, err := c.FindStream(ctx); IsUnusable(err) {
		return err
	}
	return nil
}

// prepareEntities is CheckStream for entity events, which are many. It also trims a stream that is nearly full,
// because NATS 2.9 can delete the oldest message of a full stream whatever its discard policy, and that is the bundle.
func (c *Conn) prepareEntities(ctx context.Context, size int) error {
	if last := c.lastCheck.Load(); last != nil && time.Now().Before(last.until) && last.bytes.Add(-int64(size+overheadBytes)) > 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	stream, err := c.FindStream(ctx)
	if IsUnusable(err) {
		return err
	}
	pause, free := checkInterval, int64(math.MaxInt64)
	switch {
	case IsDenied(err):
		pause = time.Hour // The server logs each denial.
	case errors.Is(err, jetstream.ErrStreamNotFound):
		free = 0
	case err == nil && stream.CachedInfo().Config.MaxBytes > 0:
		limit := stream.CachedInfo().Config.MaxBytes
		if free = limit - int64(stream.CachedInfo().State.Bytes) - int64(size); free < limit/4 {
			_ = c.Purge(ctx, stream, c.Subject(Entities), jetstream.WithPurgeKeep(1)) // If it fails, the event may still fit.
		}
	}
	next := &check{until: time.Now().Add(pause)}
	next.bytes.Store(free / 4) // Others publish too.
	c.lastCheck.Store(next)
	return nil
}
