package cache

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"time"
)

// Options configure a Cache. A field that is left zero takes its default.
type Options struct {
	// MaxBytes bounds the heap that entries hold. The default is 256 MiB.
	MaxBytes int64
	// TTL bounds the age of an entry, counted from its read at the source, across all tiers. The default is one minute.
	TTL time.Duration
	// LoadTimeout bounds one call of the loader, which may serve many requests. The default is ten seconds.
	LoadTimeout time.Duration
	// Concurrency is how many calls a loader gets before further requests gather into batches. The default is 4.
	Concurrency int

	// Redis is the URL of a tier that several processes share: redis://host:6379/0,
	// redis+sentinel://host1,host2/master or redis+cluster://host1,host2, with rediss in place of redis for TLS.
	Redis string
	// RedisTLS, if set, turns on TLS whatever the URL's scheme. The URL's TLS parameters override its settings, in a copy.
	RedisTLS *tls.Config
	// RedisTimeout is how long a request waits for Redis, which is then bypassed until it recovers. The default is 100 ms.
	RedisTimeout time.Duration
	// Namespace separates the deployments that use one Redis. The default is "default".
	Namespace string
	// SourceID is any text that changes when the loader would answer otherwise, as with another database or mapping.
	// Caches share entries in Redis only if their SourceIDs are equal.
	SourceID string

	// Logger is told when Redis fails and recovers. The default is slog.Default().
	Logger *slog.Logger
}

// maxTTL keeps sums of times from overflowing.
const maxTTL = 50 * 365 * 24 * time.Hour

func (o *Options) complete() error {
	o.Namespace = cmp.Or(o.Namespace, "default")
	o.Logger = cmp.Or(o.Logger, slog.Default())
	o.TTL = min(o.TTL, maxTTL)
	return errors.Join(
		setDefault("MaxBytes", &o.MaxBytes, 256<<20),
		setDefault("TTL", &o.TTL, time.Minute),
		setDefault("LoadTimeout", &o.LoadTimeout, 10*time.Second),
		setDefault("Concurrency", &o.Concurrency, 4),
		setDefault("RedisTimeout", &o.RedisTimeout, 100*time.Millisecond),
	)
}

func setDefault[T ~int | ~int64](name string, value *T, fallback T) error {
	if *value < 0 {
		return fmt.Errorf("cache: %s is %v: it must be positive, or zero for the default of %v", name, *value, fallback)
	}
	*value = cmp.Or(*value, fallback)
	return nil
}
