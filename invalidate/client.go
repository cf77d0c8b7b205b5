package invalidate

import (
	"cmp"
	"context"
	"log/slog"
	"sync"

	"github.com/shingle-authz/shingle/internal/events/bus"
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
	// Logger is told of trouble with NATS, and of policy changes. The default is slog.Default().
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

// Close stops following, and ends the connection. It waits for a running Swap, so Swap must not call it.
func (c *Client) Close() {
	c.close()
	c.following.Wait()
	c.conn.Close()
}
