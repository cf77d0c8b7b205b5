package tiers

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"time"
)

// Options are cache.Options, which describes them.
type Options struct {
	MaxBytes    int64
	TTL         time.Duration
	LoadTimeout time.Duration
	Concurrency int

	Redis        string
	RedisTLS     *tls.Config
	RedisTimeout time.Duration
	Namespace    string
	SourceID     string

	Logger *slog.Logger
}

// longestTTL keeps sums of times from overflowing.
const longestTTL = 50 * 365 * 24 * time.Hour

func (o *Options) complete() error {
	o.Namespace = cmp.Or(o.Namespace, "default")
	o.Logger = cmp.Or(o.Logger, slog.Default())
	o.TTL = min(o.TTL, longestTTL)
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
