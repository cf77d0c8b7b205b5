package bus

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

const (
	chunkSize       = 128 << 10
	transferTimeout = time.Minute
)

// Objects is the NATS object store for bundles that do not fit in a message.
//
// It reads with Conn.Next. The client library reads from any replica, which may not have the object yet,
// and through a consumer, which needs a permission for $JS.FC.> besides.
type Objects struct {
	conn   *Conn
	stream jetstream.Stream
}

// Objects returns the namespace's store. If there is none, the error is jetstream.ErrStreamNotFound.
func (c *Conn) Objects(ctx context.Context) (*Objects, error) {
	stream, err := c.openStream(ctx, "OBJ_"+c.streamName())
	if err != nil {
		return nil, err
	}
	return &Objects{c, stream}, nil
}

// EnsureObjects is Objects, but creates a store that is missing.
func (c *Conn) EnsureObjects(ctx context.Context) (*Objects, error) {
	store, err := c.Objects(ctx)
	if !errors.Is(err, jetstream.ErrStreamNotFound) {
		return store, err
	}
	_, err = Call(ctx, c, apiTimeout, ".API.STREAM.CREATE.", func(ctx context.Context) (jetstream.ObjectStore, error) {
		return c.js.CreateObjectStore(ctx, jetstream.ObjectStoreConfig{
			Bucket: c.streamName(), Description: "Shingle's large bundles", Replicas: c.replicas, MaxBytes: c.maxBytes,
		})
	})
	if err != nil && !errors.Is(err, jetstream.ErrBucketExists) {
		return nil, fmt.Errorf("creating the object store %s: %w", c.streamName(), err)
	}
	return c.Objects(ctx)
}

func (o *Objects) prefix() string                  { return "$O." + o.conn.streamName() + "." }
func (o *Objects) chunkSubject(nuid string) string { return o.prefix() + "C." + nuid }

func (o *Objects) infoSubject(name string) string {
	return o.prefix() + "M." + base64.URLEncoding.EncodeToString([]byte(name))
}

// CheckSettings returns a *SettingsError if the store can lose objects.
func (o *Objects) CheckSettings() error {
	return checkSettings(o.stream, o.prefix()+"C.>", o.prefix()+"M.>")
}

// Limited reports whether the store can fill up.
func (o *Objects) Limited() bool {
	config := o.stream.CachedInfo().Config
	return config.MaxBytes > 0 || config.MaxMsgs > 0
}

// Put stores an object.
func (o *Objects) Put(ctx context.Context, name string, metadata map[string]string, data []byte) error {
	if err := o.CheckSettings(); err != nil {
		return err
	}
	size := min(chunkSize, o.conn.maxMessageBytesFor(o.stream.CachedInfo().Config.MaxMsgSize))
	meta := jetstream.ObjectMeta{Name: name, Metadata: metadata, Opts: &jetstream.ObjectMetaOptions{ChunkSize: uint32(size)}}
	// This name is in the subjects of the chunks, and in the subject on which the library looks for an older object.
	_, err := Call(ctx, o.conn, transferTimeout, o.conn.streamName()+".", func(ctx context.Context) (*jetstream.ObjectInfo, error) {
		store, err := o.conn.js.ObjectStore(ctx, o.conn.streamName())
		if err != nil {
			return nil, err
		}
		return store.Put(ctx, meta, bytes.NewReader(data))
	})
	return err
}

// Info describes an object. If there is none, the error is jetstream.ErrObjectNotFound.
func (o *Objects) Info(ctx context.Context, name string) (*jetstream.ObjectInfo, error) {
	// Each description of an object replaces the one before, so the first is the newest.
	m, err := o.conn.Next(ctx, o.stream, o.infoSubject(name), 1)
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return nil, jetstream.ErrObjectNotFound
	} else if err != nil {
		return nil, err
	}
	if info := describe(m); info != nil && !info.Deleted {
		return info, nil
	}
	return nil, jetstream.ErrObjectNotFound
}

// describe returns nil if the message describes no object.
func describe(m *Message) *jetstream.ObjectInfo {
	var info jetstream.ObjectInfo
	if json.Unmarshal(m.Data, &info) != nil || !tokenPattern.MatchString(info.NUID) {
		return nil
	}
	info.ModTime = m.Time
	return &info
}

// Get returns an object's content. If that is not what was stored, the error is jetstream.ErrDigestMismatch.
func (o *Objects) Get(ctx context.Context, name string) ([]byte, error) {
	info, err := o.Info(ctx, name)
	if err != nil {
		return nil, err
	}
	var data []byte
	digest := sha256.New()
	for from := uint64(1); uint64(len(data)) < info.Size; {
		chunk, err := o.conn.Next(ctx, o.stream, o.chunkSubject(info.NUID), from)
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			break
		} else if err != nil {
			return nil, err
		}
		data, from = append(data, chunk.Data...), chunk.Sequence+1
		digest.Write(chunk.Data)
	}
	if want, err := jetstream.DecodeObjectDigest(info.Digest); err != nil || !bytes.Equal(digest.Sum(nil), want) {
		return nil, jetstream.ErrDigestMismatch
	}
	return data, nil
}

// DeleteFunc deletes each object that is unwanted. It leaves no mark of the deletion, which a full store would refuse.
func (o *Objects) DeleteFunc(ctx context.Context, unwanted func(*jetstream.ObjectInfo) bool) error {
	for from := uint64(1); ; {
		m, err := o.conn.Next(ctx, o.stream, o.prefix()+"M.>", from)
		if errors.Is(err, jetstream.ErrMsgNotFound) {
			return nil
		} else if err != nil {
			return err
		}
		from = m.Sequence + 1
		if info := describe(m); info != nil && unwanted(info) {
			if err := o.conn.Purge(ctx, o.stream, o.chunkSubject(info.NUID)); err != nil {
				return err
			}
			if err := o.conn.Purge(ctx, o.stream, m.Subject); err != nil {
				return err
			}
		}
	}
}
