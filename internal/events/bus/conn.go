package bus

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Conn is a connection to NATS for one namespace. It reconnects for ever, and is safe for concurrent use.
type Conn struct {
	NATS *nats.Conn

	js        jetstream.JetStream
	namespace string
	address   string
	domain    string
	replicas  int
	maxBytes  int64

	calls      calls
	failure    atomic.Pointer[error] // why the last attempt to connect failed
	maxMessage atomic.Int32          // the stream's max_msg_size, when it was last found
	lastCheck  atomic.Pointer[check]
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
	if err := config.check(); err != nil {
		return nil, err
	}
	c := &Conn{
		namespace: config.namespace(), domain: config.Domain, replicas: config.Replicas, maxBytes: config.MaxBytes,
		calls: calls{running: map[*call]bool{}},
	}
	var err error
	if c.address, err = config.address(); err != nil {
		return nil, err
	}
	options, err := config.security()
	if err != nil {
		return nil, err
	}
	options = append(options, mode,
		nats.Name("shingle"),
		nats.MaxReconnects(-1), nats.IgnoreAuthErrorAbort(),
		nats.ReconnectWait(250*time.Millisecond),
		nats.PingInterval(5*time.Second),
		nats.FlusherTimeout(5*time.Second),
		nats.ReconnectBufSize(-1), // A publish that was reported as failed must not go out later.
		nats.DisconnectErrHandler(func(*nats.Conn, error) { c.calls.disconnect() }),
		nats.ReconnectErrHandler(func(_ *nats.Conn, err error) { c.failure.Store(&err) }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			if denial := parseDenial(err); denial != nil {
				if !c.calls.deny(denial) {
					log.Warn("NATS reports an error", "error", denial)
				}
			} else if !isRefusal(err) { // Refused credentials recur at every attempt, and explain reports them.
				log.Warn("NATS reports an error", "error", err)
			}
		}),
	)
	if c.NATS, err = nats.Connect(config.URL, options...); err != nil {
		return nil, fmt.Errorf("connecting to NATS at %s: %w", c.address, err)
	}
	if c.js, err = jetstream.NewWithAPIPrefix(c.NATS, c.apiPrefix()); err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Close ends the connection.
func (c *Conn) Close() { c.NATS.Close() }

// Address returns the URL without its secrets.
func (c *Conn) Address() string { return c.address }

// Namespace returns the namespace.
func (c *Conn) Namespace() string { return c.namespace }

// checkVersion refuses a server that is too old. It passes while there is no connection.
func (c *Conn) checkVersion() error {
	version, numbers := c.NATS.ConnectedServerVersion(), make([]int, 3)
	if _, err := fmt.Sscanf(version, "%d.%d.%d", &numbers[0], &numbers[1], &numbers[2]); err == nil && slices.Compare(numbers, []int{2, 9, 10}) < 0 {
		return fmt.Errorf("the server at %s is NATS %s, which is %w", c.address, version, errTooOld)
	}
	return nil
}

var errTooOld = errors.New("too old: Shingle needs NATS 2.9.10 or later")
