package rediscodec

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

type writer struct {
	data []byte
	err  error
}

func (w *writer) byte(b byte)      { w.data = append(w.data, b) }
func (w *writer) count(n int)      { w.data = binary.AppendUvarint(w.data, uint64(n)) }
func (w *writer) signed(n int64)   { w.data = binary.AppendVarint(w.data, n) }
func (w *writer) text(text string) { w.count(len(text)); w.data = append(w.data, text...) }

func (w *writer) uid(uid types.EntityUID) {
	w.text(string(uid.Type))
	w.text(string(uid.ID))
}

func (w *writer) stamp(stamp ledger.SharedStamp) {
	w.data = binary.AppendUvarint(w.data, stamp.Stream)
	w.data = binary.AppendUvarint(w.data, stamp.Seq)
	w.signed(stamp.Stored)
	w.signed(stamp.Began)
}

func (w *writer) expiry(expiry *Expiry) {
	if expiry != nil {
		w.byte(isExpiring)
		w.signed(int64(expiry.Margin))
		w.signed(expiry.Wall)
	}
}

func (w *writer) entity(e *facts.Entity) {
	switch {
	case !e.Exists:
		w.byte(isAbsent)
		return
	case e.Known == facts.WholeEntity:
		w.byte(isWhole)
	default:
		w.byte(isPartial)
		w.parts(e.Known)
	}
	w.record(e.Attrs)
	w.record(e.Tags)
	w.count(len(e.Parents))
	for _, parent := range e.Parents {
		w.uid(parent)
	}
	w.count(len(e.Faults))
	for _, fault := range e.Faults {
		w.byte(byte(fault.Section))
		w.text(fault.Cause)
		w.count(len(fault.Path))
		for _, name := range fault.Path {
			w.text(string(name))
		}
	}
}

func (w *writer) parts(parts *facts.Parts) {
	w.byte(bit(hasAll, parts.All) | bit(hasAnyMember, parts.AnyMember) | bit(hasParents, parts.Parents) | bit(hasAllTags, parts.AllTags != nil) |
		bit(hasFields, len(parts.Fields) > 0) | bit(hasMembers, len(parts.Members) > 0) | bit(hasTags, len(parts.Tags) > 0))
	w.fields(parts.Fields)
	if len(parts.Members) > 0 {
		w.count(len(parts.Members))
		for _, member := range parts.Members {
			w.value(member)
		}
	}
	w.fields(parts.Tags)
}

func bit(value byte, isSet bool) byte {
	if isSet {
		return value
	}
	return 0
}

func (w *writer) fields(fields []facts.Field) {
	if len(fields) > 0 {
		w.count(len(fields))
	}
	for _, field := range fields {
		w.text(string(field.Name))
		w.parts(field.Parts)
	}
}

func (w *writer) record(record types.Record) {
	w.count(record.Len())
	for _, name := range slices.Sorted(record.Keys()) {
		value, _ := record.Get(name)
		w.text(string(name))
		w.value(value)
	}
}

func (w *writer) value(value types.Value) {
	switch value := value.(type) {
	case types.Boolean:
		w.byte(bit(tagTrue, bool(value)))
	case types.Long:
		w.byte(tagLong)
		w.signed(int64(value))
	case types.String:
		w.byte(tagString)
		w.text(string(value))
	case types.EntityUID:
		w.byte(tagUID)
		w.uid(value)
	case types.Set:
		w.byte(tagSet)
		w.count(value.Len())
		for member := range value.All() {
			w.value(member)
		}
	case types.Record:
		w.byte(tagRecord)
		w.record(value)
	case types.IPAddr:
		w.byte(tagIP)
		w.text(value.Prefix().String())
	case types.Decimal:
		w.byte(tagDecimal)
		w.text(value.String())
	case types.Datetime:
		w.byte(tagDatetime)
		w.signed(value.Milliseconds())
	case types.Duration:
		w.byte(tagDuration)
		w.signed(value.ToMilliseconds())
	default:
		w.err = fmt.Errorf("%T is not a Cedar value", value)
	}
}
