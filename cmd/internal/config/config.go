// Package config reads Shingle's settings from flags, SHINGLE_* variables and shingle.yaml, in that order of precedence.
// Start reading at the table in settings.go, which has one row for each setting. Binding.Load in load.go applies it.
package config

import (
	"io"
	"log/slog"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/shingle-authz/shingle/internal/events/bus"
)

// Config holds every setting. The table in settings.go says what each means.
type Config struct {
	// File is the configuration file that was read, if any, and Dir the folder that its paths start from.
	File, Dir string
	// These are blocks that their own packages decode. They are nil if not given.
	Sources, Authorizer, Identity, Routes *yaml.Node

	Schema, Policies, Links    string
	SchemaFormat, PolicyFormat string // empty if not stated
	// PipedPolicies is the text of the policies, if they came from standard input. No flag or key sets it.
	PipedPolicies []byte
	// OtherInputs are files that hold no policies, even if they lie in the folder of policies. No flag or key sets it.
	OtherInputs []string

	Entities, LoaderURL string
	ValidateEntities    string
	ForbidErrors        string
	Timeout             time.Duration
	MaxEntities         int
	MaxDepth            int
	MaxBatch            int

	Namespace    string
	NATS         string
	NATSCreds    string
	NATSTLS      TLS
	NATSListen   string
	NATSDir      string
	NATSReplicas int
	NATSMaxBytes int
	NATSDomain   string
	NATSRequired bool
	MaxStaleness time.Duration
	Watch        bool

	CacheSize    int
	CacheTTL     time.Duration
	Redis        string
	RedisTLS     TLS
	RedisTimeout time.Duration

	Capture                   bool
	CaptureSource, CaptureDSN string

	Listen          string
	PublicURL       string
	Tokens          []string
	AdminTokens     []string
	TLS             TLS
	AdminClients    []string
	AllowAnonymous  bool
	MaxBody         int
	MaxConcurrent   int
	MaxConnections  int
	ClientTimeout   time.Duration
	ShutdownDelay   *time.Duration // nil if not given
	ShutdownTimeout time.Duration
	DecisionLog     string
	OTLPEndpoint    string

	LogLevel, LogFormat string
}

// Default returns the settings that hold when nothing is given.
func Default() *Config {
	c := &Config{Dir: "."}
	for _, s := range c.settings() {
		if s.defaultText != "" {
			if err := s.value.set(s.defaultText); err != nil {
				panic(err)
			}
		}
	}
	return c
}

// Bus returns how to reach NATS.
func (c *Config) Bus() bus.Config {
	return bus.Config{
		URL: c.NATS, Namespace: c.Namespace, Credentials: c.NATSCreds, Domain: c.NATSDomain,
		Replicas: c.NATSReplicas, MaxBytes: int64(c.NATSMaxBytes),
		CA: c.NATSTLS.CA, Cert: c.NATSTLS.Cert, Key: c.NATSTLS.Key,
	}
}

// Logger returns a logger with the configured level and format.
func (c *Config) Logger(w io.Writer) *slog.Logger {
	var level slog.Level
	_ = level.UnmarshalText([]byte(c.LogLevel)) // The table allows only names that slog knows.
	options := &slog.HandlerOptions{Level: level}
	if c.LogFormat == "json" {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}
