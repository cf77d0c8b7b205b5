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
	arena *Arena
	err   error
}

func int32At(data []byte, at int) int64 { return int64(int32(binary.BigEndian.Uint32(data[at:]))) }
func int64At(data []byte) int64         { return int64(binary.BigEndian.Uint64(data)) }

// hasSize reports whether the data has at least that many bytes, and otherwise notes the error.
func (r *binaryReader) hasSize(data []byte, size int64) bool {
	if size < 0 || size > int64(len(data)) {
		r.err = errMalformed
	}
	return r.err == nil
}

// decode writes a value that is not NULL into a zero cell. Most cells are written field by field, since copying them whole takes longer than decoding.
func (r *binaryReader) decode(cell *Cell, oid uint32, data []byte) {
	switch oid {
	case pgtype.BoolOID:
		if r.hasSize(data, 1) {
			cell.Kind, cell.Int = Bool, int64(data[0])
		}
	case pgtype.Int2OID:
		if r.hasSize(data, 2) {
			cell.Kind, cell.Int = Int, int64(int16(binary.BigEndian.Uint16(data)))
		}
	case pgtype.Int4OID:
		if r.hasSize(data, 4) {
			cell.Kind, cell.Int = Int, int32At(data, 0)
		}
	case pgtype.Int8OID:
		if r.hasSize(data, 8) {
			cell.Kind, cell.Int = Int, int64At(data)
		}
	case pgtype.TextOID, pgtype.VarcharOID, pgtype.NameOID:
		cell.Kind, cell.Text = Text, string(data)
	case pgtype.TimestampOID, pgtype.TimestamptzOID:
		if r.hasSize(data, 8) {
			*cell = timestampCell(int64At(data))
		}
	case pgtype.DateOID:
		if r.hasSize(data, 4) {
			*cell = dateCell(int32At(data, 0))
		}
	case pgtype.IntervalOID:
		if r.hasSize(data, 16) {
			*cell = intervalCell(int64At(data), int32At(data, 8), int32At(data, 12))
		}
	case pgtype.RecordOID:
		if r.hasSize(data, 4) {
			r.list(cell, int32At(data, 0), ownOID, data[4:])
		}
	case pgtype.RecordArrayOID, pgtype.BoolArrayOID, pgtype.Int2ArrayOID, pgtype.Int4ArrayOID, pgtype.Int8ArrayOID, pgtype.TextArrayOID,
		pgtype.TimestampArrayOID, pgtype.TimestamptzArrayOID, pgtype.DateArrayOID, pgtype.IntervalArrayOID:
		r.array(cell, data)
	default:
		r.err = fmt.Errorf("%w: a column has a type that it did not have before (OID %d)", ErrRefused, oid)
	}
}

// array reads a header of the dimensions, a flag and the members' type, and then a length and a lower bound for each dimension.
func (r *binaryReader) array(cell *Cell, data []byte) {
	switch {
	case !r.hasSize(data, 12):
	case int32At(data, 0) == 0:
		cell.Kind = List
	case int32At(data, 0) != 1:
		*cell = Cell{Kind: Unreadable, Text: "the array has more than one dimension"}
	case r.hasSize(data, 20):
		r.list(cell, int32At(data, 12), binary.BigEndian.Uint32(data[8:]), data[20:])
	}
}

// ownOID says that each item of a list names its own type, as in a row.
const ownOID = 0

func (r *binaryReader) list(cell *Cell, length int64, oid uint32, data []byte) {
	if !r.hasSize(data, 4*length) {
		return
	}
	items := r.arena.take(int(length))
	cell.Kind, cell.Items = List, items
	for i := range items {
		itemOID := oid
		if oid == ownOID && r.hasSize(data, 4) {
			itemOID, data = binary.BigEndian.Uint32(data), data[4:]
		}
		if !r.hasSize(data, 4) {
			return
		}
		size := int32At(data, 0)
		if data = data[4:]; size != -1 && r.hasSize(data, size) {
			r.decode(&items[i], itemOID, data[:size])
			data = data[size:]
		}
	}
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
