package redislink

import (
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	queueLength = 4096
	queueBytes  = 32 << 20
	// writesPerTrip keeps a pipeline from holding up the reads of others.
	writesPerTrip = 256
)

// Write is a set of changes that is sent in the background.
type Write struct {
	// Bytes is about how much memory it keeps alive while it waits.
	Bytes int64
	// Changes is called just before sending, so that no request pays for the encoding.
	Changes func() []Change
}

// Change sets a key, or deletes it if Value is nil.
type Change struct {
	Key      string
	Value    []byte
	TTL      time.Duration
	IfAbsent bool
}

// Enqueue never blocks: the write is dropped if Redis is bypassed or the queue is full.
func (l *Link) Enqueue(write Write) {
	if l.queuedBytes.Add(write.Bytes) <= queueBytes && !l.Bypassed() {
		select {
		case l.writes <- write:
			return
		default:
		}
	}
	l.queuedBytes.Add(-write.Bytes)
	l.dropped.Add(1)
}

func (l *Link) keepWriting(ctx context.Context) {
	refusing := false
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case first := <-l.writes:
			err := l.send(l.gather(first))
			if err != nil && !refusing {
				l.report("Redis refuses writes; what it holds is still read", err)
			} else if err == nil && refusing && !l.Bypassed() {
				l.problem.Store(nil)
			}
			refusing = err != nil
		}
	}
	for end := time.Now().Add(backgroundTimeout); len(l.writes) > 0 && time.Now().Before(end); {
		_ = l.send(l.gather(<-l.writes))
	}
}

func (l *Link) gather(write Write) []Change {
	var changes []Change
	for {
		changes = append(changes, write.Changes()...)
		l.queuedBytes.Add(-write.Bytes)
		if len(changes) >= writesPerTrip || len(l.writes) == 0 {
			return changes
		}
		write = <-l.writes
	}
}

// send returns an error only if Redis is there but refuses, as a full or read-only one does.
func (l *Link) send(changes []Change) error {
	c := l.client.Load()
	if c == nil {
		l.dropped.Add(uint64(len(changes)))
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), l.options.WriteTimeout)
	defer cancel()
	pipe := c.Pipeline()
	for _, change := range changes {
		switch milliseconds := max(1, change.TTL.Milliseconds()); {
		case change.Value == nil:
			pipe.Del(ctx, change.Key)
		case change.IfAbsent:
			pipe.Do(ctx, "set", change.Key, change.Value, "px", milliseconds, "nx")
		default:
			pipe.Do(ctx, "set", change.Key, change.Value, "px", milliseconds)
		}
	}
	replies, _ := pipe.Exec(ctx) // Each reply has its own error.
	var failure error
	for _, reply := range replies {
		if err := reply.Err(); err == nil || errors.Is(err, redis.Nil) {
			l.written.Add(1)
		} else {
			l.dropped.Add(1)
			failure = err
		}
	}
	if isAnswer(failure) {
		l.failures.Add(1)
		return failure
	}
	if failure != nil {
		l.fail(c, failure)
	}
	return nil
}
