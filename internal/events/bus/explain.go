package bus

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Errors of JetStream that the client library has no name for.
const (
	codeStoreFailed      jetstream.ErrorCode = 10077
	codeMaxBytesRequired jetstream.ErrorCode = 10113
)

// explain rewrites an error so that it names the cause and the remedy.
// For example, while the connection is down the client library only says that its reconnect buffer is full.
func (c *Conn) explain(err error) error {
	answer, answered := errors.AsType[*jetstream.APIError](err)
	switch {
	case errors.Is(err, errDisconnected) || errors.Is(err, nats.ErrReconnectBufExceeded) || errors.Is(err, nats.ErrHeadersNotSupported):
		if failure := c.lastFailure(); failure != nil {
			return fmt.Errorf("not connected to NATS at %s: %w", c.address, failure)
		}
		return fmt.Errorf("not connected to NATS at %s", c.address)
	case errors.Is(err, nats.ErrNoResponders) && c.domain != "":
		return fmt.Errorf("JetStream does not answer in the domain %q at %s (is nats_domain right, and the leaf node connected?): %w", c.domain, c.address, err)
	case errors.Is(err, nats.ErrNoResponders) || errors.Is(err, jetstream.ErrJetStreamNotEnabled) || errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount):
		return fmt.Errorf("JetStream does not answer at %s (run nats-server with -js; behind a leaf node, set nats_domain): %w", c.address, err)
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("NATS at %s did not answer in time: %w", c.address, err)
	case answered && answer.ErrorCode == codeMaxBytesRequired:
		return fmt.Errorf("the NATS account demands a size limit for each stream (set nats_max_bytes): %w", err)
	case isFull(err):
		return fmt.Errorf("the NATS stream is full (raise its max_bytes or max_msgs; only a running gateway trims it): %w", err)
	}
	return err
}

func isFull(err error) bool {
	answer, answered := errors.AsType[*jetstream.APIError](err)
	return answered && answer.ErrorCode == codeStoreFailed && strings.HasPrefix(answer.Description, "maximum ")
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
