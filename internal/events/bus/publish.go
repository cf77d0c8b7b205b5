package bus

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/events/ledger"
)

const (
	publishTimeout = 4 * time.Second // for all attempts together
	attemptTimeout = 2 * time.Second
	retryPause     = 50 * time.Millisecond
	// overheadBytes is room for a message's headers, and for what the server adds when the message is read back.
	overheadBytes  = 512
	minUsableBytes = 128
)

// MaxMessageBytes is the size of the largest message that can be published.
func (c *Conn) MaxMessageBytes() int { return c.maxMessageBytesFor(c.maxMessage.Load()) }

// maxMessageBytesFor returns MaxMessageBytes for a stream with the given max_msg_size. It allows for base64, because Next receives
// a message in that encoding, and a leaf node drops its connection if the answer exceeds max_payload.
func (c *Conn) maxMessageBytesFor(maxMessage int32) int {
	payload := cmp.Or(int(c.NATS.MaxPayload()), 1<<20) // The server's default, until it has told its own.
	maxMessageBytesFor := (payload - overheadBytes) / 4 * 3
	if maxMessage > 0 {
		maxMessageBytesFor = min(maxMessageBytesFor, int(maxMessage)-overheadBytes)
	}
	return max(maxMessageBytesFor, minUsableBytes)
}

// Publish stores one message and returns its sequence. It creates a stream that is missing, and retries for a few seconds.
// It does not check the stream's settings: CheckStream does.
func (c *Conn) Publish(ctx context.Context, topic Topic, data []byte, options ...jetstream.PublishOpt) (uint64, error) {
	ctx, cancel := context.WithTimeout(ctx, publishTimeout)
	defer cancel()
	options = append(options, jetstream.WithRetryAttempts(0))
	if topic == Policy { // A retry must not store a policy event twice, which could undo a change made in between.
		options = append(options, jetstream.WithMsgID(rand.Text()))
	}
	var failure error
	for {
		seq, err := c.attempt(ctx, topic, data, options)
		if err == nil {
			return seq, nil
		}
		final := isFinal(err)
		if !final && !isFull(err) {
			if _, missing := c.Stream(ctx); missing != nil && ctx.Err() == nil {
				err, final = missing, IsUnusable(missing)
			}
		}
		if failure == nil || ctx.Err() == nil { // An attempt that was cut short says less than the one before.
			failure = err
		}
		if !final {
			select {
			case <-time.After(retryPause):
				continue
			case <-ctx.Done():
			}
		}
		return 0, fmt.Errorf("publishing to %s: %w", c.Subject(topic), failure)
	}
}

// errTwoStreams is for a leaf node with a stream of its own. That one acknowledges events that never reach the gateways' stream.
var errTwoStreams = errors.New("delete it, since only one stream may hold the subject")

func (c *Conn) attempt(ctx context.Context, topic Topic, data []byte, options []jetstream.PublishOpt) (uint64, error) {
	ack, err := Call(ctx, c, attemptTimeout, c.Subject(topic), func(ctx context.Context) (*jetstream.PubAck, error) {
		return c.js.Publish(ctx, c.Subject(topic), data, options...)
	})
	if err != nil {
		return 0, err
	}
	if c.domain != "" && ack.Domain != c.domain {
		return 0, fmt.Errorf("the stream %s in the domain %q answered in place of the domain %q: %w", ack.Stream, ack.Domain, c.domain, errTwoStreams)
	}
	return ack.Sequence, nil
}

// isFinal reports whether trying again would give the same error. A full stream may be trimmed meanwhile.
func isFinal(err error) bool {
	_, answered := errors.AsType[*jetstream.APIError](err)
	return answered && !isFull(err) || IsDenied(err) || errors.Is(err, errTwoStreams) ||
		errors.Is(err, nats.ErrMaxPayload) || errors.Is(err, nats.ErrConnectionClosed)
}

// Invalidate publishes an entity event, in several messages if one cannot hold it. It returns the last one's sequence.
func (c *Conn) Invalidate(ctx context.Context, event ledger.Event) (uint64, error) {
	data := event.JSON()
	if err := c.prepareEntities(ctx, len(data)); err != nil {
		return 0, err
	}
	if len(data) <= c.MaxMessageBytes() {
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
