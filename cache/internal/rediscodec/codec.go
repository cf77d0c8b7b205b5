// Package rediscodec encodes entities as Redis keys and values. docs/caching.md describes the format.
//
// A value is a list of items, one for each entity. Start reading at Pack and Join; Split and Unpack reverse them.
package rediscodec

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

// Version is in every key and value. It changes if an earlier reader would mistake their layout or meaning.
const Version = 1

// maxNameBytes is the most bytes of type and id that a key spells out.
const maxNameBytes = 200

// ErrCorrupt is the error for all that is not a value of this version, written for this key.
var ErrCorrupt = errors.New("not a cache entry")

// Prefix starts the keys of one cache.
type Prefix string

// NewPrefix returns the prefix for a namespace and a source. Caches share entries only if they agree on both.
func NewPrefix(namespace, sourceID string) Prefix {
	digest := sha256.Sum256([]byte(sourceID))
	return Prefix(fmt.Sprintf("shingle:%s:v%d:%x:", url.QueryEscape(namespace), Version, digest[:8]))
}

// Key returns the key of an entity. The shape is a hash of the schema's declaration of its type.
// The type and id are escaped, so that they cannot hold a separator, a pattern or a cluster hash tag.
func (p Prefix) Key(shape uint64, uid types.EntityUID) string {
	name := url.QueryEscape(string(uid.Type)) + ":" + url.QueryEscape(string(uid.ID))
	if len(name) > maxNameBytes {
		name = fmt.Sprintf("%x", sha256.Sum256([]byte(name)))
	}
	return string(p) + strconv.FormatUint(shape, 16) + ":" + name
}

// Item is one entity with the stamp of its read, encoded.
type Item string

// Expiry stands for an entity's Expires, which means nothing to another process.
type Expiry struct {
	Margin time.Duration // how long the item holds after any moment at which its key exists
	Wall   int64         // when it expires, in Unix nanoseconds on the writer's clock
}

// Pack returns the item for an entity that is Cacheable. The expiry is nil for an entity that has none.
// Pack fails for a value that is none of Cedar's.
func Pack(entity *facts.Entity, stamp ledger.SharedStamp, expiry *Expiry) (Item, error) {
	w := writer{data: make([]byte, 0, 256)}
	w.uid(entity.UID)
	w.data = binary.LittleEndian.AppendUint64(w.data, entity.TypeHash)
	w.stamp(stamp)
	w.expiry(expiry)
	w.entity(entity)
	return Item(w.data), w.err
}

// Join returns the value for a key: the entity's own item, then those of the entities that were read along with it.
func Join(key string, items []Item) []byte {
	w := writer{data: []byte{Version, 0, 0, 0, 0}}
	for _, item := range items {
		w.text(string(item))
	}
	binary.LittleEndian.PutUint32(w.data[1:], checksum(key, w.data[headerSize:]))
	return w.data
}

const headerSize = 5

// checksum covers the key too, so that a value that is copied to another key is refused.
func checksum(key string, body []byte) uint32 {
	return crc32.Update(crc32.ChecksumIEEE([]byte(key)), crc32.IEEETable, body)
}

// Head is what can be told of an item without unpacking its entity.
type Head struct {
	UID      types.EntityUID
	TypeHash uint64
	Stamp    ledger.SharedStamp
	Expiry   *Expiry // nil if the entity has none
	rest     reader
}

// Split is the reverse of Join. It returns at least one Head.
func Split(key, value string) ([]Head, error) {
	if len(value) <= headerSize || value[0] != Version ||
		binary.LittleEndian.Uint32([]byte(value[1:headerSize])) != checksum(key, []byte(value[headerSize:])) {
		return nil, ErrCorrupt
	}
	var heads []Head
	for r := (reader{data: value[headerSize:]}); r.data != ""; {
		item := reader{data: r.text()}
		head := Head{UID: types.NewEntityUID(types.EntityType(item.text()), types.String(item.text()))}
		head.TypeHash, head.Stamp, head.Expiry = item.fixed(), item.stamp(), item.expiry()
		if r.failed || item.failed {
			return nil, ErrCorrupt
		}
		head.rest = item
		heads = append(heads, head)
	}
	return heads, nil
}

// Unpack returns the entity, which shares no memory with the value.
func (h *Head) Unpack() (*facts.Entity, error) {
	r := h.rest
	r.lastType = types.EntityType(strings.Clone(string(h.UID.Type)))
	entity := &facts.Entity{UID: types.NewEntityUID(r.lastType, types.String(strings.Clone(string(h.UID.ID)))), TypeHash: h.TypeHash}
	r.entity(entity)
	if r.failed || r.data != "" {
		return nil, ErrCorrupt
	}
	return entity, nil
}

// The first byte of a value.
const (
	tagFalse byte = iota
	tagTrue
	tagLong
	tagString
	tagUID
	tagSet
	tagRecord
	tagIP
	tagDecimal
	tagDatetime
	tagDuration
)

// The first byte of an entity.
const (
	isAbsent byte = iota
	isWhole
	isPartial
	// isExpiring is followed by an Expiry, and then by one of the others. A reader that knows no expiries refuses the item.
	isExpiring
)

// The bits of the first byte of a facts.Parts.
const (
	hasAll byte = 1 << iota
	hasAnyMember
	hasParents
	hasAllTags
	hasFields
	hasMembers
	hasTags
)

// maxDepth bounds the nesting of values and of facts.Parts.
const maxDepth = 200
