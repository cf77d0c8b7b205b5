package policylog

import (
	"context"
	"errors"
	"log/slog"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/events/bus"
)

// Publish publishes a whole bundle, and returns the event's sequence.
func Publish(ctx context.Context, conn *bus.Conn, b *bundle.Bundle) (uint64, error) {
	return Replace(ctx, conn, nil, b)
}

// Replace is Publish for a caller that knows the bundle in force, which may be nil. If little has changed, it adds an edit,
// so that gateways need not read the whole bundle. If inForce is wrong, they read the whole, which only takes longer.
func Replace(ctx context.Context, conn *bus.Conn, inForce, b *bundle.Bundle) (uint64, error) {
	e := wholeEvent(b)
	if inForce != nil && len(e.sources.Policies[0].Data) >= minBytesForEdit {
		if edit, found := inForce.EditTo(b); found {
			e.edit = &edit
		}
	}
	return publish(ctx, conn, e)
}

// Link publishes the addition of one link.
func Link(ctx context.Context, conn *bus.Conn, link bundle.Link) (uint64, error) {
	return publish(ctx, conn, &event{kind: linkChange, change: change{link: &link}})
}

// Unlink publishes the removal of one link.
func Unlink(ctx context.Context, conn *bus.Conn, id string) (uint64, error) {
	return publish(ctx, conn, &event{kind: linkChange, change: change{unlink: id}})
}

func publish(ctx context.Context, conn *bus.Conn, e *event) (uint64, error) {
	data, err := message(ctx, conn, e)
	if err != nil {
		return 0, err
	}
	return conn.Publish(ctx, bus.Policy, data)
}

// Newest returns the newest valid bundle in NATS with the link events after it, or nil if gateways are left to their files.
// Compiling reuses what it can of similar, which may be nil.
func Newest(ctx context.Context, conn *bus.Conn, similar *bundle.Bundle) (*bundle.Bundle, error) {
	stream, err := conn.FindStream(ctx)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	state := NewState(Options{
		Bundle: similar,
		Accept: func(context.Context, *bundle.Bundle) error { return nil },
		Log:    slog.New(slog.DiscardHandler),
	})
	state.readFiles = func() (*bundle.Bundle, error) { return nil, nil } // The gateways' files cannot be read from here.
	reader := NewReader(conn, state)
	reader.stream = stream
	if err := reader.Sync(ctx); err != nil || !state.Report().FromNATS {
		return nil, err
	}
	return state.Report().Bundle, nil
}

// Pack returns a bundle as it is kept in the object store.
func Pack(b *bundle.Bundle) []byte { return compress(wholeEvent(b).encode()) }

// Unpack compiles what Pack returned.
func Unpack(packed []byte, similar *bundle.Bundle) (*bundle.Bundle, error) {
	e, err := unpack(packed)
	if err != nil {
		return nil, err
	}
	return bundle.Compile(e.sources, similar)
}
