package policylog

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/bus"
)

const (
	// largestEvent bounds what a compressed event may unfold to.
	largestEvent    = 256 << 20
	transferTimeout = time.Minute
)

// message returns the message for an event. A base that is too large for one goes to the object store, and the message names it.
func message(ctx context.Context, conn *bus.Conn, e *event) ([]byte, error) {
	data := e.encode()
	if len(data) <= conn.Room() || e.kind == linkChange {
		return data, nil
	}
	if len(data) > largestEvent {
		return nil, fmt.Errorf("the bundle takes %d MiB, and the limit is %d", len(data)>>20, largestEvent>>20)
	}
	ctx, cancel := conn.WithTimeout(ctx, transferTimeout)
	defer cancel()
	// The name is random: putting an object again would take its chunks from under a reader.
	meta := jetstream.ObjectMeta{Name: rand.Text(), Opts: &jetstream.ObjectMetaOptions{ChunkSize: uint32(min(128<<10, conn.Room()))}}
	packed := compress(data)
	store, err := conn.EnsureObjects(ctx)
	if err == nil {
		_, err = store.Put(ctx, meta, bytes.NewReader(packed))
	}
	if err != nil {
		return nil, fmt.Errorf("storing the bundle: %w", conn.Explain(err))
	}
	return (&event{kind: stored, object: meta.Name, size: int64(len(packed)), checkpoint: e.checkpoint, version: e.version}).encode(), nil
}

// fetch returns the base that an object holds. If NATS fails, the error wraps ErrLater.
func fetch(ctx context.Context, conn *bus.Conn, name string) (*event, error) {
	packed, err := download(ctx, conn, name)
	for attempt := 1; isGone(err) && attempt < 3; attempt++ { // A replica may not have it yet.
		time.Sleep(200 * time.Millisecond)
		packed, err = download(ctx, conn, name)
	}
	if isGone(err) || errors.Is(err, jetstream.ErrDigestMismatch) {
		return nil, fmt.Errorf("reading the object %.80q: %w", name, err)
	} else if err != nil {
		return nil, fmt.Errorf("reading the object %.80q: %w (%w)", name, conn.Explain(err), ErrLater)
	}
	e, err := unpack(packed)
	if err != nil {
		return nil, fmt.Errorf("the object %.80q: %w", name, err)
	}
	return e, nil
}

func download(ctx context.Context, conn *bus.Conn, name string) ([]byte, error) {
	ctx, cancel := conn.WithTimeout(ctx, transferTimeout)
	defer cancel()
	store, err := conn.Objects(ctx)
	if err != nil {
		return nil, err
	}
	return store.GetBytes(ctx, name)
}

func isGone(err error) bool {
	return errors.Is(err, jetstream.ErrObjectNotFound) || errors.Is(err, jetstream.ErrBucketNotFound)
}

func compress(data []byte) []byte {
	var packed bytes.Buffer
	w, _ := gzip.NewWriterLevel(&packed, gzip.BestSpeed) // The level is valid, and a Buffer takes every write.
	_, _ = w.Write(data)
	_ = w.Close()
	return packed.Bytes()
}

// unpack reads a compressed base.
func unpack(packed []byte) (*event, error) {
	r, err := gzip.NewReader(bytes.NewReader(packed))
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(r, largestEvent+1))
	if err != nil {
		return nil, err
	}
	if len(data) > largestEvent {
		return nil, fmt.Errorf("it unfolds to more than %d MiB", largestEvent>>20)
	}
	e, err := parseEvent(data)
	if err == nil && e.kind != whole && e.kind != readFiles {
		return nil, errors.New("it holds no bundle")
	}
	return e, err
}
