package bus

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// maxPerSubject bounds the stream when no gateway runs to trim it.
const maxPerSubject = 1_000_000

// Topic is the last token of a subject.
type Topic string

// The stream holds Policy and Entities. The others are requests that gateways answer.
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
// If there is none, the error is jetstream.ErrStreamNotFound. If it can lose events, it is a *SettingsError.
func (c *Conn) FindStream(ctx context.Context) (jetstream.Stream, error) {
	if err := c.checkVersion(); err != nil {
		return nil, err
	}
	name, err := c.streamOf(ctx, Entities)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		name, err = c.streamOf(ctx, Policy)
	}
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		name = c.streamName() // If a stream of this name has other subjects, CheckSettings reports that.
	} else if err != nil {
		return nil, err
	}
	stream, err := c.openStream(ctx, name)
	if err != nil {
		return nil, err
	}
	c.maxMessage.Store(stream.CachedInfo().Config.MaxMsgSize)
	if err := c.CheckSettings(stream); err != nil {
		return nil, err
	}
	return stream, nil
}

func (c *Conn) streamOf(ctx context.Context, topic Topic) (string, error) {
	return Call(ctx, c, apiTimeout, ".API.STREAM.NAMES", func(ctx context.Context) (string, error) {
		return c.js.StreamNameBySubject(ctx, c.Subject(topic))
	})
}

func (c *Conn) openStream(ctx context.Context, name string) (jetstream.Stream, error) {
	return Call(ctx, c, apiTimeout, ".API.STREAM.INFO.", func(ctx context.Context) (jetstream.Stream, error) { return c.js.Stream(ctx, name) })
}

// CheckSettings returns a *SettingsError if the stream, as Info last saw it, can lose events.
func (c *Conn) CheckSettings(stream jetstream.Stream) error {
	return checkSettings(stream, c.Subject(Policy), c.Subject(Entities))
}

// Stream is FindStream, but creates a stream that is missing.
func (c *Conn) Stream(ctx context.Context) (jetstream.Stream, error) {
	stream, err := c.FindStream(ctx)
	if !errors.Is(err, jetstream.ErrStreamNotFound) {
		return stream, err
	}
	config := jetstream.StreamConfig{
		Name:              c.streamName(),
		Description:       "Shingle's policy and entity events",
		Subjects:          []string{c.Subject(Policy), c.Subject(Entities)},
		Storage:           jetstream.FileStorage,
		Replicas:          c.replicas,
		MaxMsgsPerSubject: maxPerSubject,
		Duplicates:        time.Minute,
	}
	if c.maxBytes > 0 {
		config.MaxBytes, config.Discard = c.maxBytes, jetstream.DiscardNew
	}
	stream, err = Call(ctx, c, apiTimeout, ".API.STREAM.CREATE.", func(ctx context.Context) (jetstream.Stream, error) {
		return c.js.CreateStream(ctx, config)
	})
	if err == nil {
		return stream, nil
	}
	if stream, missing := c.FindStream(ctx); missing == nil { // Someone else was faster.
		return stream, nil
	}
	return nil, fmt.Errorf("creating the stream %s: %w", c.streamName(), err)
}

// Info asks for the stream's state. It fails while a cluster has no leader for it, since a replica that is behind may answer then.
func (c *Conn) Info(ctx context.Context, stream jetstream.Stream, options ...jetstream.StreamInfoOpt) (*jetstream.StreamInfo, error) {
	info, err := Call(ctx, c, apiTimeout, ".API.STREAM.INFO.", func(ctx context.Context) (*jetstream.StreamInfo, error) {
		return stream.Info(ctx, options...)
	})
	if err != nil {
		return nil, err
	}
	return info, checkLeader(info)
}

// Refresh is Info for concurrent calls: it leaves the given stream as it is, and returns another whose CachedInfo is recent.
func (c *Conn) Refresh(ctx context.Context, stream jetstream.Stream) (jetstream.Stream, error) {
	stream, err := c.openStream(ctx, stream.CachedInfo().Config.Name)
	if err != nil {
		return nil, err
	}
	return stream, checkLeader(stream.CachedInfo())
}

func checkLeader(info *jetstream.StreamInfo) error {
	if info.Config.Replicas > 1 && (info.Cluster == nil || info.Cluster.Leader == "") {
		return errors.New("the stream has no leader")
	}
	return nil
}

// ConsumerNames lists the stream's consumers, with those whose server is down.
func (c *Conn) ConsumerNames(ctx context.Context, stream jetstream.Stream, timeout time.Duration) ([]string, error) {
	return Call(ctx, c, timeout, ".API.CONSUMER.NAMES.", func(ctx context.Context) (names []string, err error) {
		list := stream.ConsumerNames(ctx)
		for name := range list.Name() {
			names = append(names, name)
		}
		return names, list.Err()
	})
}

// Message is a message that a stream holds.
type Message struct {
	Subject  string    `json:"subject"`
	Sequence uint64    `json:"seq"`
	Data     []byte    `json:"data"`
	Time     time.Time `json:"time"`
}

// Next returns the stream's first message of a subject at or after a sequence, or jetstream.ErrMsgNotFound.
//
// It asks the stream's leader. With allow_direct, the client library would take the answer of any replica or mirror,
// and one that is behind says "not found" of a message that is stored.
func (c *Conn) Next(ctx context.Context, stream jetstream.Stream, subject string, from uint64) (*Message, error) {
	request, err := json.Marshal(struct {
		From    uint64 `json:"seq"`
		Subject string `json:"next_by_subj"`
	}{from, subject})
	if err != nil {
		return nil, err
	}
	return Call(ctx, c, apiTimeout, ".API.STREAM.MSG.GET.", func(ctx context.Context) (*Message, error) {
		reply, err := c.NATS.RequestWithContext(ctx, c.apiPrefix()+"STREAM.MSG.GET."+stream.CachedInfo().Config.Name, request)
		if err != nil {
			return nil, err
		}
		var answer struct {
			Message *Message            `json:"message"`
			Error   *jetstream.APIError `json:"error"`
		}
		switch err := json.Unmarshal(reply.Data, &answer); {
		case answer.Error != nil:
			return nil, answer.Error
		case err != nil || answer.Message == nil:
			return nil, jetstream.ErrInvalidJetStreamResponse
		}
		return answer.Message, nil
	})
}

func (c *Conn) apiPrefix() string {
	if c.domain != "" {
		return "$JS." + c.domain + ".API."
	}
	return jetstream.DefaultAPIPrefix
}

// Purge removes messages of a subject from a stream: all of them, unless an option says otherwise.
func (c *Conn) Purge(ctx context.Context, stream jetstream.Stream, subject string, options ...jetstream.StreamPurgeOpt) error {
	_, err := Call(ctx, c, apiTimeout, ".API.STREAM.PURGE.", func(ctx context.Context) (struct{}, error) {
		return struct{}{}, stream.Purge(ctx, append(options, jetstream.WithPurgeSubject(subject))...)
	})
	return err
}
