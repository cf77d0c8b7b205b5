package policylog

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/shingle-authz/shingle/internal/bundle"
	"github.com/shingle-authz/shingle/internal/bus"
)

const (
	// largestEvent bounds what a compressed event may unfold to.
	largestEvent    = 256 << 20
	transferTimeout = time.Minute
	// spareTimeout is for an object that one can do without.
	spareTimeout = 2 * time.Second

	// editKey names the edit in an object's metadata, where a release that knows no edits does not look.
	editKey = "shingle-edit-1"
	// leastWorthAnEdit is the size of policies from which reading them takes longer than a visit to the object store.
	leastWorthAnEdit = 64 << 10
)

// message returns the message for an event. A base that is too large for one, or has an edit, goes to the object store,
// and the message names it.
func message(ctx context.Context, conn *bus.Conn, e *event) ([]byte, error) {
	data, metadata := e.encode(), metadataOf(e.edit, conn.Room())
	fits := len(data) <= conn.Room()
	if fits && metadata == nil || e.kind == linkChange {
		return data, nil
	}
	if len(data) > largestEvent {
		return nil, fmt.Errorf("the bundle takes %d MiB, and the limit is %d", len(data)>>20, largestEvent>>20)
	}
	timeout := transferTimeout
	if fits {
		timeout = spareTimeout
	}
	ctx, cancel := conn.WithTimeout(ctx, timeout)
	defer cancel()
	// The name is random: putting an object again would take its chunks from under a reader.
	meta := jetstream.ObjectMeta{
		Name: rand.Text(), Metadata: metadata, Opts: &jetstream.ObjectMetaOptions{ChunkSize: uint32(min(128<<10, conn.Room()))},
	}
	packed := compress(data)
	store, err := conn.EnsureObjects(ctx)
	if err == nil {
		_, err = store.Put(ctx, meta, bytes.NewReader(packed))
	}
	switch {
	case err == nil:
		return (&event{kind: stored, object: meta.Name, size: int64(len(packed)), checkpoint: e.checkpoint, version: e.version}).encode(), nil
	case fits:
		return data, nil
	}
	return nil, fmt.Errorf("storing the bundle: %w", conn.Explain(err))
}

// metadataOf returns nil unless there is an edit that fits in the object's description, which is one message and escapes it again.
func metadataOf(edit *bundle.Edit, room int) map[string]string {
	if edit == nil {
		return nil
	}
	data, err := json.Marshal(edit)
	if err != nil || len(data) > room/4 {
		return nil
	}
	return map[string]string{editKey: string(data)}
}

// fetchEdited returns the bundle that an object holds without reading it, if it has an edit for the current one.
func fetchEdited(ctx context.Context, conn *bus.Conn, name string, current *bundle.Bundle) (*bundle.Bundle, error) {
	ctx, cancel := conn.WithTimeout(ctx, spareTimeout)
	defer cancel()
	store, err := conn.Objects(ctx)
	if err != nil {
		return nil, err
	}
	info, err := store.GetInfo(ctx, name)
	if err != nil {
		return nil, err
	}
	if info.Metadata[editKey] == "" {
		return nil, errors.New("it has no edit")
	}
	var edit bundle.Edit
	if err := json.Unmarshal([]byte(info.Metadata[editKey]), &edit); err != nil {
		return nil, err
	}
	return current.Apply(edit)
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
