// Package invalidate tells the gateways of a namespace, through NATS, that entities have changed.
//
// Commit the change first, then invalidate. The token that comes back gives read-your-writes on any gateway:
// a request with the consistency {"at_least": token} sees the change. Requests without it see the change
// within the gateways' maximum staleness, and usually within milliseconds.
package invalidate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"sync"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/cache"
	"github.com/shingle-authz/shingle/internal/events/bus"
	"github.com/shingle-authz/shingle/internal/events/entitylog"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

// Options configure a Client. All may be left zero.
type Options struct {
	// Namespace is that of the gateways. The default is "default".
	Namespace string
	// Credentials is a NATS .creds file, or a file with an nkey seed. A password or a token goes in the URL.
	Credentials string
	// CA is a PEM file of the authorities that the server's certificate must come from.
	CA string
	// Cert and Key are the PEM files of a client certificate.
	Cert, Key string
	// Domain names the JetStream domain that holds the stream, behind a leaf node. It is the gateways' nats_domain.
	Domain string
	// MaxBytes limits the size of the stream if this client has to create it, for an account that demands a limit.
	// It is the gateways' nats_max_bytes.
	MaxBytes int64
	// Logger is told of trouble with NATS. The default is slog.Default().
	Logger *slog.Logger
}

// Client is a connection to NATS. It is safe for concurrent use.
type Client struct {
	conn *bus.Conn
	log  *slog.Logger

	closed    context.Context
	close     context.CancelFunc
	following sync.WaitGroup
}

// Open returns a Client of the NATS at the URL. A NATS that cannot be reached is no error:
// the Client connects when it can, and reconnects for ever.
func Open(url string, options Options) (*Client, error) {
	log := cmp.Or(options.Logger, slog.Default())
	conn, err := bus.Open(bus.Config{
		URL: url, Namespace: options.Namespace, Credentials: options.Credentials, CA: options.CA, Cert: options.Cert, Key: options.Key,
		Domain: options.Domain, MaxBytes: options.MaxBytes,
	}, log)
	if err != nil {
		return nil, err
	}
	c := &Client{conn: conn, log: log}
	c.closed, c.close = context.WithCancel(context.Background())
	return c, nil
}

// Entities says that entities were changed, created or deleted. It returns once NATS has stored the event,
// or gives up after a few seconds. After an error the event may or may not be stored, and it is safe to send it again.
func (c *Client) Entities(ctx context.Context, uids ...types.EntityUID) (token string, err error) {
	return c.publish(ctx, ledger.Event{UIDs: uids})
}

// Types is Entities for every entity of the types.
func (c *Client) Types(ctx context.Context, names ...types.EntityType) (token string, err error) {
	return c.publish(ctx, ledger.Event{Types: names})
}

// All is Entities for every entity.
func (c *Client) All(ctx context.Context) (token string, err error) {
	return c.publish(ctx, ledger.Event{All: true})
}

func (c *Client) publish(ctx context.Context, event ledger.Event) (string, error) {
	// An event that gateways cannot read would make them all drop their caches.
	if _, err := ledger.ParseEvent(event.JSON()); err != nil {
		return "", fmt.Errorf("nothing was invalidated: %w", err)
	}
	seq, err := c.conn.Invalidate(ctx, event)
	if err != nil {
		return "", err
	}
	return strconv.FormatUint(seq, 10), nil
}

// Follow keeps a cache in this process as fresh as a gateway's: events reach it, its own invalidations are published,
// and requests read past it when it has not been confirmed current within maxStaleness, which is 5 s if zero.
// A cache can follow once. After Close, every request reads past it.
func (c *Client) Follow(entities *cache.Cache, maxStaleness time.Duration) error {
	if entities == nil || c.closed.Err() != nil {
		return errors.New("following needs a cache, and a client that is open")
	}
	t, err := entitylog.New(c.conn, entities.Ledger(), maxStaleness, c.log)
	if err != nil {
		return err
	}
	c.following.Go(func() { t.Run(c.closed) })
	return nil
}

// Close ends the connection.
func (c *Client) Close() {
	c.close()
	c.following.Wait()
	c.conn.Close()
}
