// Package redislink is a connection to Redis that is allowed to fail. After one error, reads and writes return at once
// without touching Redis, until a new connection works.
//
// Start reading at Open and Get in link.go. write.go has the background writes.
package redislink

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"
)

const (
	// backgroundTimeout bounds what no request waits for: connecting and writing.
	backgroundTimeout = 2 * time.Second
	firstRetry        = 50 * time.Millisecond
	slowestRetry      = time.Second
	probeKey          = "shingle:probe"

	unusable = "Redis cannot be used yet, and is bypassed until it can"
)

// Link is safe for concurrent use.
type Link struct {
	options *redis.UniversalOptions
	timeout time.Duration
	logger  *slog.Logger

	client  atomic.Pointer[client] // nil while bypassed
	broken  chan *client
	problem atomic.Pointer[string] // why Redis is bypassed or refuses writes

	writes      chan Write
	queuedBytes atomic.Int64

	stop       context.CancelFunc
	background sync.WaitGroup

	trips, failures, written, dropped atomic.Uint64
}

type client struct {
	redis.UniversalClient
	isCluster bool
}

// Open connects to Redis. Only a bad URL is an error. secure may be nil, and timeout bounds each Get.
func Open(url string, secure *tls.Config, timeout time.Duration, logger *slog.Logger) (*Link, error) {
	options, err := parseURL(url, secure)
	if err != nil {
		return nil, fmt.Errorf("the Redis URL: %w", err)
	}
	options.ContextTimeoutEnabled, options.DisableIdentity, options.Protocol = true, true, 2
	options.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	options.DialerRetries, options.DialTimeout = 1, max(timeout, backgroundTimeout)
	options.ReadTimeout, options.WriteTimeout = options.DialTimeout, options.DialTimeout
	options.MaxRetries = 1 // for a pooled connection that the other side has dropped

	ctx, stop := context.WithCancel(context.Background())
	l := &Link{
		options: options, timeout: timeout, logger: logger.With("redis", strings.Join(options.Addrs, ",")),
		broken: make(chan *client, 1), writes: make(chan Write, queueLength), stop: stop,
	}
	if err := l.connect(ctx); err != nil {
		l.report(unusable, err)
		l.broken <- nil
	}
	l.background.Go(func() { l.keepConnected(ctx) })
	l.background.Go(func() { l.keepWriting(ctx) })
	return l, nil
}

// connect starts afresh each time, so that nothing is left of dead connections or of an old cluster layout.
func (l *Link) connect(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, l.options.DialTimeout)
	defer cancel()
	options := *l.options
	c := newClient(options)
	isNode, err := c.reach(ctx)
	if err == nil && isNode && !c.isCluster && options.MasterName == "" {
		_ = c.Close()
		options.IsClusterMode = true
		c = newClient(options)
		_, err = c.reach(ctx)
	}
	if err == nil {
		// A Redis that answers, but more slowly than requests wait, has not recovered.
		_, err = c.get(ctx, l.timeout, []string{probeKey})
	}
	if err != nil {
		_ = c.Close()
		return err
	}
	l.problem.Store(nil)
	l.client.Store(c)
	return nil
}

func newClient(options redis.UniversalOptions) *client {
	options.Addrs = append([]string(nil), options.Addrs...) // go-redis reorders them.
	return &client{redis.NewUniversalClient(&options), options.IsClusterMode}
}

// reach opens a connection to each server that holds data, and reports whether they are nodes of a cluster.
func (c *client) reach(ctx context.Context) (isNode bool, err error) {
	if cluster, is := c.UniversalClient.(*redis.ClusterClient); is {
		return true, cluster.ForEachMaster(ctx, func(ctx context.Context, node *redis.Client) error {
			if _, err := identify(ctx, node); err != nil {
				return err
			}
			_, err := node.Pipelined(ctx, func(pipe redis.Pipeliner) error { return pipe.Ping(ctx).Err() })
			return err
		})
	}
	if isNode, err = identify(ctx, c); err != nil {
		return false, err
	}
	return isNode, c.Ping(ctx).Err()
}

// report logs a failure and keeps it for Stats.
func (l *Link) report(message string, err error) {
	err = explain(err)
	l.logger.Warn(message, "error", err)
	l.problem.Store(new(err.Error()))
}

func (l *Link) keepConnected(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case old := <-l.broken:
			if old != nil {
				_ = old.Close()
			}
			l.reconnect(ctx)
		}
	}
}

func (l *Link) reconnect(ctx context.Context) {
	for pause := firstRetry; ; pause = min(2*pause, slowestRetry) {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		err := l.connect(ctx)
		if err == nil {
			l.logger.Info("Redis is in use again")
			return
		}
		// An outage is logged once. If the server then answers with an error, an operator must act, so that is logged too.
		if (isAnswer(err) || errors.Is(err, errTooOld)) && explain(err).Error() != l.Stats().Problem {
			l.report(unusable, err)
		}
	}
}

func (l *Link) fail(c *client, err error) {
	l.failures.Add(1)
	if l.client.CompareAndSwap(c, nil) {
		l.report("Redis failed, and is bypassed until it recovers", err)
		l.broken <- c
	}
}

// Bypassed reports whether Redis has failed and not recovered yet.
func (l *Link) Bypassed() bool { return l.client.Load() == nil }

// Get returns the value of each key, or "", in one round trip. It returns nil if Redis fails or is bypassed.
func (l *Link) Get(ctx context.Context, keys []string) []string {
	c := l.client.Load()
	if c == nil {
		return nil
	}
	l.trips.Add(1)
	// Ignore the caller's cancellation. It is no failure of Redis, and it would hide the timeout of a Redis that hangs.
	values, err := c.get(context.WithoutCancel(ctx), l.timeout, keys)
	if err != nil {
		l.fail(c, err)
	}
	return values
}

func (c *client) get(ctx context.Context, timeout time.Duration, keys []string) ([]string, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if c.isCluster {
		return c.getEach(ctx, keys)
	}
	replies, err := c.MGet(ctx, keys...).Result()
	if err != nil {
		return nil, err
	}
	values := make([]string, len(keys))
	for i, reply := range replies[:min(len(replies), len(keys))] {
		values[i], _ = reply.(string)
	}
	return values, nil
}

// getEach is for a cluster, where one command cannot name keys of several slots.
func (c *client) getEach(ctx context.Context, keys []string) ([]string, error) {
	pipe := c.Pipeline()
	replies := make([]*redis.StringCmd, len(keys))
	for i, key := range keys {
		replies[i] = pipe.Get(ctx, key)
	}
	_, _ = pipe.Exec(ctx) // Each reply has its own error.
	values := make([]string, len(keys))
	for i, reply := range replies {
		if err := reply.Err(); err != nil && !errors.Is(err, redis.Nil) && !redis.HasErrorPrefix(err, "WRONGTYPE") {
			return nil, err
		}
		values[i] = reply.Val()
	}
	return values, nil
}

// Stats are a Link's counters and state.
type Stats struct {
	Trips   uint64 // round trips on behalf of requests
	Errors  uint64 // trips and batches of writes that failed
	Writes  uint64 // writes that Redis took
	Dropped uint64 // writes given up, because Redis was bypassed, too slow or refused them
	Problem string // why Redis is bypassed or refuses writes; empty if it works
}

// Stats returns the present figures.
func (l *Link) Stats() Stats {
	stats := Stats{Trips: l.trips.Load(), Errors: l.failures.Load(), Writes: l.written.Load(), Dropped: l.dropped.Load()}
	if problem := l.problem.Load(); problem != nil {
		stats.Problem = *problem
	}
	return stats
}

// Close sends the writes that are queued, for a short while, and disconnects.
func (l *Link) Close() error {
	l.stop()
	l.background.Wait()
	c := l.client.Swap(nil)
	if c == nil {
		select {
		case c = <-l.broken:
		default:
		}
	}
	if c == nil {
		return nil
	}
	return c.Close()
}
