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

	"github.com/shingle-authz/shingle/internal/cedar/bundle"
	"github.com/shingle-authz/shingle/internal/events/bus"
)

const (
	// maxEventBytes bounds the size of an event after decompression.
	maxEventBytes = 256 << 20
	// optionalTimeout bounds storing or reading an edit, which only saves time.
	optionalTimeout = 2 * time.Second

	// editKey is the key of the edit in an object's metadata. Older releases ignore it, and read the whole object.
	editKey = "shingle-edit-1"
	// minBytesForEdit is the size of policies from which reading them takes longer than a visit to the object store.
	minBytesForEdit = 64 << 10
)

// message returns the message for an event. A base that is too large for one, or has an edit, goes to the object store,
// and the message names it. It fails if the stream could lose the message.
func message(ctx context.Context, conn *bus.Conn, e *event) ([]byte, error) {
	if err := conn.CheckStream(ctx); err != nil {
		return nil, err
	}
	data, metadata := e.encode(), metadataOf(e.edit, conn.MaxMessageBytes())
	fits := len(data) <= conn.MaxMessageBytes()
	if fits && metadata == nil || e.kind == linkChange {
		return data, nil
	}
	if len(data) > maxEventBytes {
		return nil, fmt.Errorf("the bundle takes %d MiB, and the limit is %d", len(data)>>20, maxEventBytes>>20)
	}
	if fits {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, optionalTimeout)
		defer cancel()
	}
	// The name is random, because overwriting an object would delete chunks that a gateway may be reading.
	name, packed := rand.Text(), compress(data)
	store, err := conn.EnsureObjects(ctx)
	if err == nil {
		err = store.Put(ctx, name, metadata, packed)
	}
	switch {
	case err == nil:
		return (&event{kind: stored, object: name, size: int64(len(packed)), checkpoint: e.checkpoint, version: e.version}).encode(), nil
	case fits:
		return data, nil
	}
	return nil, fmt.Errorf("storing the bundle: %w", err)
}

// metadataOf returns the object's metadata with the edit, or nil if there is no edit or it is too large.
// The metadata must fit in one message, where its JSON is escaped once more.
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

// fetchEdited returns an object's bundle by applying the object's edit to the current bundle. It fails if there is no edit that fits.
func fetchEdited(ctx context.Context, conn *bus.Conn, name string, current *bundle.Bundle) (*bundle.Bundle, error) {
	ctx, cancel := context.WithTimeout(ctx, optionalTimeout)
	defer cancel()
	store, err := conn.Objects(ctx)
	if err != nil {
		return nil, err
	}
	info, err := store.Info(ctx, name)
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
	for attempt := 1; isGone(err) && attempt < 3; attempt++ { // A leader that has just been elected may not have it yet.
		time.Sleep(200 * time.Millisecond)
		packed, err = download(ctx, conn, name)
	}
	if isGone(err) {
		return nil, fmt.Errorf("reading the object %.80q: %w", name, err)
	} else if err != nil {
		return nil, fmt.Errorf("reading the object %.80q: %w (%w)", name, err, ErrLater)
	}
	e, err := unpack(packed)
	if err != nil {
		return nil, fmt.Errorf("the object %.80q: %w", name, err)
	}
	return e, nil
}

func download(ctx context.Context, conn *bus.Conn, name string) ([]byte, error) {
	store, err := conn.Objects(ctx)
	if err != nil {
		return nil, err
	}
	packed, err := store.Get(ctx, name)
	if settings := store.CheckSettings(); isGone(err) && settings != nil {
		return nil, settings // The event was good, and to refuse it would put older policies into service.
	}
	return packed, err
}

func isGone(err error) bool {
	return errors.Is(err, jetstream.ErrObjectNotFound) || errors.Is(err, jetstream.ErrStreamNotFound) || errors.Is(err, jetstream.ErrDigestMismatch)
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
	data, err := io.ReadAll(io.LimitReader(r, maxEventBytes+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxEventBytes {
		return nil, fmt.Errorf("it unfolds to more than %d MiB", maxEventBytes>>20)
	}
	e, err := parseEvent(data)
	if err == nil && e.kind != whole && e.kind != readFiles {
		return nil, errors.New("it holds no bundle")
	}
	return e, err
}
