package bus

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/ledger"
)

const (
	publishTimeout = 4 * time.Second // for all attempts together
	attemptTimeout = 2 * time.Second
	retryPause     = 50 * time.Millisecond
	headerRoom     = 256
)

// Room is the size of the largest message that can be published.
func (c *Conn) Room() int {
	if limit := c.NATS.MaxPayload(); limit > 0 {
		return int(limit) - headerRoom
	}
	return 1<<20 - headerRoom // The server's default, until it has told its own.
}

// Publish stores one message and returns its sequence. It creates a stream that is missing, and rides out a short outage.
func (c *Conn) Publish(ctx context.Context, topic Topic, data []byte, options ...jetstream.PublishOpt) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, publishTimeout)
	defer cancel()
	options = append(options, jetstream.WithRetryAttempts(0))
	if topic == Policy { // Stored twice, it could undo a change that came between. An entity event can come twice.
		options = append(options, jetstream.WithMsgID(rand.Text()))
	}
	for {
		seq, err := c.attempt(ctx, topic, data, options)
		if err == nil {
			return seq, nil
		}
		if !isFinal(err) {
			if _, missing := c.Stream(ctx); missing != nil && ctx.Err() == nil {
				err = missing
			}
			select {
			case <-time.After(retryPause):
				continue
			case <-ctx.Done():
			}
		}
		return 0, fmt.Errorf("publishing to %s: %w", c.Subject(topic), err)
	}
}

func (c *Conn) attempt(ctx context.Context, topic Topic, data []byte, options []jetstream.PublishOpt) (uint64, error) {
	ctx, cancel := c.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	ack, err := c.js.Publish(ctx, c.Subject(topic), data, options...)
	if err != nil {
		return 0, c.Explain(err)
	}
	return ack.Sequence, nil
}

// isFinal reports whether trying again would give the same error.
func isFinal(err error) bool {
	_, answered := errors.AsType[*jetstream.APIError](err)
	return answered || errors.Is(err, nats.ErrMaxPayload) || errors.Is(err, nats.ErrConnectionClosed)
}

// Invalidate publishes an entity event, in parts if one message cannot hold it. The sequence covers all of them.
func (c *Conn) Invalidate(ctx context.Context, event ledger.Event) (uint64, error) {
	data := event.JSON()
	if len(data) <= c.Room() {
		return c.Publish(ctx, Entities, data)
	}
	first, second := halve(event)
	if _, err := c.Invalidate(ctx, first); err != nil {
		return 0, err
	}
	return c.Invalidate(ctx, second)
}

// halve returns two smaller events that cover the given one.
func halve(event ledger.Event) (first, second ledger.Event) {
	switch uids := event.UIDs; {
	case len(uids) == 0:
		return ledger.Event{All: true}, ledger.Event{}
	case len(event.Types) > 0:
		return ledger.Event{Types: event.Types}, ledger.Event{UIDs: uids}
	case len(uids) == 1:
		first.Types = append(first.Types, uids[0].Type)
		return first, ledger.Event{}
	default:
		return ledger.Event{UIDs: uids[:len(uids)/2]}, ledger.Event{UIDs: uids[len(uids)/2:]}
	}
}
