package cache

import (
	"math/bits"
	"unsafe"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// The sizes of what Go allocates on a 64-bit machine. Text that entities share is counted for each of them.
const (
	lruNodeBytes   = 80
	lruSlotBytes   = 32 // 17 bytes in a map that is about half full
	slotTableBytes = 24 // two to four slots for each entry
	mapHeaderBytes = 48
	mapTableBytes  = 40
	recordSlot     = 32
	setSlot        = 24
	twoWords       = 16 // a string or interface header, a Set or a Record
	fourWords      = 32 // a uid or an ipaddr
)

// entryBytes estimates the heap that an entry for the entity keeps alive, apart from its Known.
func entryBytes(e *facts.Entity) int64 {
	total := lruNodeBytes + lruSlotBytes + slotTableBytes + allocated(int(unsafe.Sizeof(entry{}))) +
		allocated(len(e.UID.Type)) + allocated(idBytes(e)) + recordBytes(e.Attrs) + recordBytes(e.Tags) + sliceBytes(e.Faults)
	if len(e.Parents) > 1 {
		total += sliceBytes(e.Parents)
	}
	for _, parent := range e.Parents {
		total += allocated(len(parent.Type))
	}
	for _, fault := range e.Faults {
		total += allocated(len(fault.Cause)) + sliceBytes(fault.Path)
	}
	return int64(total)
}

// allocated rounds a size up about as the allocator's classes do. The smallest objects share 16 bytes, which one can keep alive.
func allocated(size int) int {
	step := min(max(16, 1<<bits.Len(uint(size))/16), 8192)
	return (size + step - 1) / step * step
}

func sliceBytes[T any](items []T) int {
	var item T
	return allocated(cap(items) * int(unsafe.Sizeof(item)))
}

func uidBytes(uid types.EntityUID) int { return allocated(len(uid.Type)) + allocated(len(uid.ID)) }

// mapBytes follows Go's maps: groups of 8 slots, in tables of up to 1024 that are at most seven eighths full.
func mapBytes(length, slot int) int {
	switch {
	case length == 0:
		return mapHeaderBytes
	case length <= 8:
		return mapHeaderBytes + allocated(8*(slot+1))
	}
	slots := 1 << bits.Len(uint(length*8/7-1))
	tables := max(1, slots/1024)
	return mapHeaderBytes + tables*(mapTableBytes+allocated(slots/tables*(slot+1)))
}

func recordBytes(record types.Record) int {
	if record.Len() == 0 {
		return 0
	}
	total := mapBytes(record.Len(), recordSlot)
	for name, value := range record.All() {
		total += allocated(len(name)) + valueBytes(value)
	}
	return total
}

func valueBytes(value types.Value) int {
	switch value := value.(type) {
	case types.Boolean:
		return 0
	case types.String:
		return twoWords + allocated(len(value))
	case types.EntityUID:
		return fourWords + uidBytes(value)
	case types.IPAddr:
		return fourWords
	case types.Record:
		return twoWords + recordBytes(value)
	case types.Set:
		total := twoWords + mapBytes(value.Len(), setSlot)
		for member := range value.All() {
			total += valueBytes(member)
		}
		return total
	}
	return 8
}

func partsBytes(parts *facts.Parts) int {
	if parts == facts.WholeEntity || parts == facts.WholeValue {
		return 0
	}
	total := allocated(int(unsafe.Sizeof(*parts))) + sliceBytes(parts.Fields) + sliceBytes(parts.Tags) + sliceBytes(parts.Members)
	for _, field := range parts.Fields {
		total += partsBytes(field.Parts)
	}
	for _, tag := range parts.Tags {
		total += allocated(len(tag.Name)) + partsBytes(tag.Parts)
	}
	for _, member := range parts.Members {
		total += valueBytes(member)
	}
	return total
}
