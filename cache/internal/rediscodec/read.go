package rediscodec

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

// reader returns zero values after its first failure, so that callers check only once, at the end.
type reader struct {
	data     string
	failed   bool
	depth    int
	lastType types.EntityType // shared by the uids that follow one of the same type
}

func (r *reader) require(holds bool) bool {
	if !holds {
		r.data, r.failed = "", true
	}
	return holds
}

func (r *reader) take(size int) string {
	if !r.require(size <= len(r.data)) {
		return strings.Repeat("\x00", size)
	}
	taken := r.data[:size]
	r.data = r.data[size:]
	return taken
}

func (r *reader) byte() byte    { return r.take(1)[0] }
func (r *reader) fixed() uint64 { return binary.LittleEndian.Uint64([]byte(r.take(8))) }

func (r *reader) unsigned() uint64 {
	value, size := binary.Uvarint([]byte(r.data[:min(len(r.data), binary.MaxVarintLen64)]))
	if r.require(size > 0) {
		r.data = r.data[size:]
	}
	return value
}

func (r *reader) signed() int64 {
	zigzag := r.unsigned()
	return int64(zigzag>>1) ^ -int64(zigzag&1)
}

// count reads a length. One that exceeds the remaining bytes is a failure.
func (r *reader) count() int {
	if count := r.unsigned(); r.require(count <= uint64(len(r.data))) {
		return int(count)
	}
	return 0
}

func (r *reader) text() string         { return r.take(r.count()) }
func (r *reader) string() types.String { return types.String(strings.Clone(r.text())) }

// list limits what it allocates in advance, because in corrupt data each nested list could claim all the remaining bytes.
func list[T any](r *reader, item func() T) []T {
	count := r.count()
	if count == 0 {
		return nil
	}
	items := make([]T, 0, min(count, 256))
	for len(items) < count && !r.failed {
		items = append(items, item())
	}
	return items
}

func (r *reader) uid() types.EntityUID {
	if name := r.text(); name != string(r.lastType) {
		r.lastType = types.EntityType(strings.Clone(name))
	}
	name := r.lastType
	return types.NewEntityUID(name, r.string())
}

func (r *reader) stamp() ledger.SharedStamp {
	return ledger.SharedStamp{Stream: r.unsigned(), Seq: r.unsigned(), Stored: r.signed(), Began: r.signed()}
}

func (r *reader) expiry() *Expiry {
	if r.data == "" || r.data[0] != isExpiring {
		return nil
	}
	r.byte()
	return &Expiry{Margin: time.Duration(r.signed()), Wall: r.signed()}
}

func (r *reader) entity(e *facts.Entity) {
	e.Known = facts.WholeEntity
	switch kind := r.byte(); kind {
	case isAbsent:
		return
	case isPartial:
		e.Known = r.parts()
	default:
		r.require(kind == isWhole)
	}
	e.Exists = true
	e.Attrs = r.record()
	e.Tags = r.record()
	e.Parents = list(r, r.uid)
	e.Faults = list(r, r.fault)
}

func (r *reader) fault() facts.Fault {
	fault := facts.Fault{Section: facts.Section(r.byte()), Cause: string(r.string()), Path: list(r, r.string), Mismatch: true}
	inField := fault.Section == facts.InAttrs || fault.Section == facts.InTags
	r.require(fault.Section <= facts.InParents && inField == (len(fault.Path) > 0))
	return fault
}

func (r *reader) descend() { r.depth++; r.require(r.depth <= maxDepth) }
func (r *reader) ascend()  { r.depth-- }

func (r *reader) parts() *facts.Parts {
	flags := r.byte()
	switch flags {
	case hasAll:
		return facts.WholeValue
	case hasParents:
		return facts.OnlyParents
	}
	r.descend()
	defer r.ascend()
	parts := &facts.Parts{All: flags&hasAll != 0, AnyMember: flags&hasAnyMember != 0, Parents: flags&hasParents != 0}
	if flags&hasAllTags != 0 {
		parts.AllTags = facts.Presence
	}
	if flags&hasFields != 0 {
		parts.Fields = r.fields()
	}
	if flags&hasMembers != 0 {
		parts.Members = list(r, r.value)
	}
	if flags&hasTags != 0 {
		parts.Tags = r.fields()
	}
	return parts
}

func (r *reader) fields() []facts.Field {
	fields := list(r, func() facts.Field { return facts.Field{Name: r.string(), Parts: r.parts()} })
	r.require(slices.IsSortedFunc(fields, func(a, b facts.Field) int { return strings.Compare(string(a.Name), string(b.Name)) }))
	return fields
}

func (r *reader) record() types.Record {
	count := r.count()
	if count == 0 {
		return types.Record{}
	}
	fields := types.RecordMap{}
	for ; count > 0 && !r.failed; count-- {
		name := r.string()
		fields[name] = r.value()
	}
	return types.NewRecord(fields)
}

func (r *reader) value() types.Value {
	r.descend()
	defer r.ascend()
	switch tag := r.byte(); tag {
	case tagLong:
		return types.Long(r.signed())
	case tagString:
		return r.string()
	case tagUID:
		return r.uid()
	case tagSet:
		return types.NewSet(list(r, r.value)...)
	case tagRecord:
		return r.record()
	case tagIP:
		prefix, err := netip.ParsePrefix(r.text())
		r.require(err == nil)
		return types.IPAddr(prefix)
	case tagDecimal:
		decimal, err := types.ParseDecimal(r.text())
		r.require(err == nil)
		return decimal
	case tagDatetime:
		return types.NewDatetimeFromMillis(r.signed())
	case tagDuration:
		return types.NewDurationFromMillis(r.signed())
	default:
		r.require(tag == tagFalse || tag == tagTrue)
		return types.Boolean(tag == tagTrue)
	}
}
