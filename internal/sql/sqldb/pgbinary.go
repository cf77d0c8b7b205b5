package sqldb

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/jackc/pgx/v5/pgtype"
)

const (
	millisPerDay = 24 * 60 * 60 * 1000
	// postgresEpoch is 2000-01-01, in milliseconds since 1970.
	postgresEpoch = 946_684_800_000
)

var errMalformed = errors.New("the server sent a malformed value")

// binaryReader decodes Postgres's binary format. Arrays and rows name the types inside them, so a nested result
// needs no description. pgtype can do the same, but only through reflection, which would cost more than the query.
type binaryReader struct {
	data []byte
	// freeCells is a block from which the Items of lists are taken, so that they share a few allocations.
	freeCells []Cell
	err       error
}

func (r *binaryReader) take(n int) []byte {
	if n < 0 || n > len(r.data) {
		r.err, r.data = errMalformed, nil
		return make([]byte, 8)
	}
	taken := r.data[:n]
	r.data = r.data[n:]
	return taken
}

func (r *binaryReader) int32() int64 { return int64(int32(binary.BigEndian.Uint32(r.take(4)))) }
func (r *binaryReader) int64() int64 { return int64(binary.BigEndian.Uint64(r.take(8))) }

func (r *binaryReader) cells(n int) []Cell {
	if n > len(r.freeCells) {
		r.freeCells = make([]Cell, max(n, 64))
	}
	cells := r.freeCells[:n:n]
	r.freeCells = r.freeCells[n:]
	return cells
}

// value decodes one value, which is NULL if data is nil.
func (r *binaryReader) value(oid uint32, data []byte) Cell {
	if data == nil {
		return Cell{}
	}
	rest := r.data
	r.data = data
	cell := r.decode(oid)
	r.data = rest
	return cell
}

func (r *binaryReader) decode(oid uint32) Cell {
	switch oid {
	case pgtype.BoolOID:
		return Cell{Kind: Bool, Int: int64(r.take(1)[0])}
	case pgtype.Int2OID:
		return Cell{Kind: Int, Int: int64(int16(binary.BigEndian.Uint16(r.take(2))))}
	case pgtype.Int4OID:
		return Cell{Kind: Int, Int: r.int32()}
	case pgtype.Int8OID:
		return Cell{Kind: Int, Int: r.int64()}
	case pgtype.TextOID, pgtype.VarcharOID, pgtype.NameOID:
		return Cell{Kind: Text, Text: string(r.data)}
	case pgtype.TimestampOID, pgtype.TimestamptzOID:
		return timestampCell(r.int64())
	case pgtype.DateOID:
		return dateCell(r.int32())
	case pgtype.IntervalOID:
		return intervalCell(r.int64(), r.int32(), r.int32())
	case pgtype.RecordOID:
		return r.list(r.int32(), func() int64 { return r.int32() })
	case pgtype.RecordArrayOID, pgtype.BoolArrayOID, pgtype.Int2ArrayOID, pgtype.Int4ArrayOID, pgtype.Int8ArrayOID, pgtype.TextArrayOID,
		pgtype.TimestampArrayOID, pgtype.TimestamptzArrayOID, pgtype.DateArrayOID, pgtype.IntervalArrayOID:
		return r.array()
	}
	r.err = fmt.Errorf("%w: a column has a type that it did not have before (OID %d)", ErrRefused, oid)
	return Cell{}
}

func (r *binaryReader) array() Cell {
	dimensions, _, oid := r.int32(), r.int32(), r.int32()
	switch dimensions {
	case 0:
		return Cell{Kind: List}
	case 1:
		length, _ := r.int32(), r.int32()
		return r.list(length, func() int64 { return oid })
	default:
		return Cell{Kind: Unreadable, Text: "the array has more than one dimension"}
	}
}

func (r *binaryReader) list(length int64, nextOID func() int64) Cell {
	if length < 0 || length > int64(len(r.data)/4) {
		r.err = errMalformed
		return Cell{}
	}
	items := r.cells(int(length))
	for i := 0; i < len(items) && r.err == nil; i++ {
		if oid, size := nextOID(), r.int32(); size != -1 {
			items[i] = r.value(uint32(oid), r.take(int(size)))
		}
	}
	return Cell{Kind: List, Items: items}
}

const infiniteTime = "Cedar has no infinite datetime"

func timestampCell(micros int64) Cell {
	if micros == math.MaxInt64 || micros == math.MinInt64 {
		return Cell{Kind: Unreadable, Text: infiniteTime}
	}
	millis := micros / 1000
	if micros%1000 < 0 {
		millis--
	}
	return Cell{Kind: Time, Int: postgresEpoch + millis}
}

func dateCell(days int64) Cell {
	if days == math.MaxInt32 || days == math.MinInt32 {
		return Cell{Kind: Unreadable, Text: infiniteTime}
	}
	return Cell{Kind: Time, Int: postgresEpoch + days*millisPerDay}
}

func intervalCell(micros, days, months int64) Cell {
	if months != 0 {
		return Cell{Kind: Unreadable, Text: "an interval with months or years has no fixed length"}
	}
	return Cell{Kind: Duration, Int: days*millisPerDay + micros/1000}
}
