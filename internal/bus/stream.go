package bus

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// mostPerSubject is the stream's only limit, for when no gateway runs to trim it. A limit on age or on total size
// would let entity events push out the bundle.
const mostPerSubject = 1_000_000

// Topic is the last token of a subject.
type Topic string

// The stream holds Policy and Entities. The others are questions that gateways answer.
const (
	Policy   Topic = "policy"
	Entities Topic = "entities"
	Status   Topic = "status"
	Bundle   Topic = "bundle"
)

// Subject returns the subject of a topic in this namespace.
func (c *Conn) Subject(topic Topic) string { return "shingle." + c.namespace + "." + string(topic) }

func (c *Conn) streamName() string { return "SHINGLE_" + c.namespace }

// FindStream returns the stream that holds the namespace's events, whatever an operator has named it.
// If there is none, the error is jetstream.ErrStreamNotFound.
func (c *Conn) FindStream(ctx context.Context) (jetstream.Stream, error) {
	ctx, cancel := c.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	name, err := c.js.StreamNameBySubject(ctx, c.Subject(Entities))
	if err != nil {
		return nil, c.Explain(err)
	}
	stream, err := c.js.Stream(ctx, name)
	if err != nil {
		return nil, c.Explain(err)
	}
	if subjects := stream.CachedInfo().Config.Subjects; slices.Contains(subjects, c.Subject(Entities)) && !slices.Contains(subjects, c.Subject(Policy)) {
		return nil, fmt.Errorf("the stream %s must also hold %s", name, c.Subject(Policy))
	}
	return stream, nil
}

// Stream is FindStream, but creates a stream that is missing.
func (c *Conn) Stream(ctx context.Context) (jetstream.Stream, error) {
	stream, err := c.FindStream(ctx)
	if !errors.Is(err, jetstream.ErrStreamNotFound) {
		return stream, err
	}
	stream, err = c.js.CreateStream(ctx, jetstream.StreamConfig{
		Name:              c.streamName(),
		Description:       "Shingle's policy and entity events",
		Subjects:          []string{c.Subject(Policy), c.Subject(Entities)},
		Storage:           jetstream.FileStorage,
		Replicas:          c.replicas,
		MaxMsgsPerSubject: mostPerSubject,
		Duplicates:        time.Minute,
	})
	if err == nil {
		return stream, nil
	}
	if stream, missing := c.FindStream(ctx); missing == nil { // Someone else was faster.
		return stream, nil
	}
	return nil, fmt.Errorf("creating the stream %s: %w", c.streamName(), c.Explain(err))
}

// Objects returns the store for bundles that do not fit in a message.
// If there is none, the error is jetstream.ErrBucketNotFound.
func (c *Conn) Objects(ctx context.Context) (jetstream.ObjectStore, error) {
	return c.js.ObjectStore(ctx, c.streamName())
}

// EnsureObjects is Objects, but creates a store that is missing.
func (c *Conn) EnsureObjects(ctx context.Context) (jetstream.ObjectStore, error) {
	store, err := c.Objects(ctx)
	if !errors.Is(err, jetstream.ErrBucketNotFound) {
		return store, err
	}
	return c.js.CreateObjectStore(ctx, jetstream.ObjectStoreConfig{
		Bucket: c.streamName(), Description: "Shingle's large bundles", Replicas: c.replicas,
	})
}
