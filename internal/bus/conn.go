package bus

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Conn is safe for concurrent use. Once made, it reconnects for ever.
type Conn struct {
	NATS *nats.Conn

	js        jetstream.JetStream
	namespace string
	address   string
	replicas  int
	failure   atomic.Pointer[error] // why the last attempt to connect failed
	line      atomic.Pointer[line]
}

// line lasts until the connection next breaks.
type line struct {
	up  context.Context
	cut context.CancelFunc
}

func newLine() *line {
	up, cut := context.WithCancel(context.Background())
	return &line{up, cut}
}

// Dial connects, and fails if NATS cannot be reached now.
func Dial(ctx context.Context, config Config) (*Conn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	timeout := 5 * time.Second
	if deadline, set := ctx.Deadline(); set {
		timeout = min(timeout, time.Until(deadline))
	}
	return connect(config, slog.New(slog.DiscardHandler), nats.Timeout(timeout))
}

// Open returns at once and connects as soon as it can. It fails only for a bad Config.
func Open(config Config, log *slog.Logger) (*Conn, error) {
	return connect(config, log, nats.RetryOnFailedConnect(true))
}

func connect(config Config, log *slog.Logger, mode nats.Option) (*Conn, error) {
	c := &Conn{namespace: config.namespace(), replicas: config.Replicas}
	if err := checkNamespace(c.namespace); err != nil {
		return nil, err
	}
	if config.Replicas < 0 || config.Replicas > 5 {
		return nil, fmt.Errorf("a stream has 1 to 5 replicas, not %d", config.Replicas)
	}
	var err error
	if c.address, err = config.address(); err != nil {
		return nil, err
	}
	options, err := config.security()
	if err != nil {
		return nil, err
	}
	c.line.Store(newLine())
	options = append(options, mode,
		nats.Name("shingle"),
		nats.MaxReconnects(-1), nats.IgnoreAuthErrorAbort(),
		nats.ReconnectWait(250*time.Millisecond),
		nats.PingInterval(5*time.Second),
		nats.FlusherTimeout(5*time.Second),
		nats.ReconnectBufSize(-1), // A publish that was reported as failed must not go out later.
		nats.DisconnectErrHandler(func(*nats.Conn, error) { c.line.Swap(newLine()).cut() }),
		nats.ReconnectErrHandler(func(_ *nats.Conn, err error) { c.failure.Store(&err) }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			if !isRefusal(err) { // That one comes with every attempt, and Explain tells of it.
				log.Warn("NATS reports an error", "error", err)
			}
		}),
	)
	if c.NATS, err = nats.Connect(config.URL, options...); err != nil {
		return nil, fmt.Errorf("connecting to NATS at %s: %w", c.address, err)
	}
	if c.js, err = jetstream.New(c.NATS); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Close ends the connection.
func (c *Conn) Close() { c.NATS.Close() }

// WithTimeout is context.WithTimeout that also ends when the connection breaks, since no answer will come then.
func (c *Conn) WithTimeout(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	release := context.AfterFunc(c.line.Load().up, cancel)
	return ctx, func() { release(); cancel() }
}

// Address returns the URL without its secrets.
func (c *Conn) Address() string { return c.address }

// Namespace returns the namespace.
func (c *Conn) Namespace() string { return c.namespace }

// Explain words an error for people. While the connection is down, the library blames its reconnect buffer.
func (c *Conn) Explain(err error) error {
	switch {
	case errors.Is(err, nats.ErrReconnectBufExceeded) || errors.Is(err, nats.ErrHeadersNotSupported) ||
		errors.Is(err, context.Canceled) && c.NATS.IsReconnecting():
		if failure := c.lastFailure(); failure != nil {
			return fmt.Errorf("not connected to NATS at %s: %w", c.address, failure)
		}
		return fmt.Errorf("not connected to NATS at %s", c.address)
	case errors.Is(err, nats.ErrNoResponders):
		return fmt.Errorf("JetStream does not answer at %s (is nats-server running with -js?): %w", c.address, err)
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("NATS at %s did not answer in time: %w", c.address, err)
	}
	return err
}

func (c *Conn) lastFailure() error {
	if err := c.NATS.LastError(); isRefusal(err) {
		return err
	}
	if failure := c.failure.Load(); failure != nil {
		return *failure
	}
	return nil
}

// Refused reports whether NATS is there but does not accept the credentials.
func (c *Conn) Refused() bool { return !c.NATS.IsConnected() && isRefusal(c.lastFailure()) }

func isRefusal(err error) bool {
	if err == nil {
		return false
	}
	text := strings.ToLower(err.Error())
	return strings.Contains(text, nats.AUTHORIZATION_ERR) || strings.Contains(text, "authentication expired")
}
