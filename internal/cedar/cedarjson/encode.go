package cedarjson

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// AppendUID appends {"type","id"}.
func AppendUID(dst []byte, uid types.EntityUID) []byte {
	dst = jsontree.AppendString(append(dst, `{"type":`...), uid.Type)
	dst = jsontree.AppendString(append(dst, `,"id":`...), uid.ID)
	return append(dst, '}')
}

// AppendEntity appends an entity. Equal entities give equal bytes.
func AppendEntity(dst []byte, entity types.Entity) []byte {
	dst = AppendUID(append(dst, `{"uid":`...), entity.UID)
	dst = AppendValue(append(dst, `,"attrs":`...), entity.Attributes)
	dst = jsontree.AppendArray(append(dst, `,"parents":`...), slices.SortedFunc(entity.Parents.All(), schema.CompareUIDs), AppendUID)
	if entity.Tags.Len() > 0 {
		dst = AppendValue(append(dst, `,"tags":`...), entity.Tags)
	}
	return append(dst, '}')
}

// AppendValue appends a value in the explicit form. Equal values give equal bytes.
func AppendValue(dst []byte, value types.Value) []byte {
	switch value := value.(type) {
	case types.Boolean:
		return strconv.AppendBool(dst, bool(value))
	case types.Long:
		return strconv.AppendInt(dst, int64(value), 10)
	case types.String:
		return jsontree.AppendString(dst, value)
	case types.EntityUID:
		return append(AppendUID(append(dst, `{"__entity":`...), value), '}')
	case types.Set:
		members := make([][]byte, 0, value.Len())
		for member := range value.All() {
			members = append(members, AppendValue(nil, member))
		}
		slices.SortFunc(members, bytes.Compare)
		return jsontree.AppendArray(dst, members, func(dst, member []byte) []byte { return append(dst, member...) })
	case types.Record:
		dst = jsontree.AppendList(append(dst, '{'), slices.Sorted(value.Keys()), func(dst []byte, name types.String) []byte {
			field, _ := value.Get(name)
			return AppendValue(append(jsontree.AppendString(dst, name), ':'), field)
		})
		return append(dst, '}')
	case types.IPAddr:
		return appendCall(dst, "ip", value)
	case types.Decimal:
		return appendCall(dst, "decimal", value)
	case types.Datetime:
		return appendDatetime(dst, value)
	default:
		return appendCall(dst, "duration", value)
	}
}

func appendCall(dst []byte, fn string, value types.Value) []byte {
	dst = append(append(dst, `{"__extn":{"fn":"`...), fn...)
	return append(jsontree.AppendString(append(dst, `","arg":`...), value.String()), "}}"...)
}

// HasFourDigitYear reports whether Rust Cedar can read the datetime's text. Any other is written as an offset from 1970.
func HasFourDigitYear(value types.Datetime) bool {
	year := value.Time().UTC().Year()
	return year >= 0 && year <= 9999
}

func appendDatetime(dst []byte, value types.Datetime) []byte {
	if HasFourDigitYear(value) {
		return appendCall(dst, "datetime", value)
	}
	dst = appendCall(append(dst, `{"__extn":{"fn":"offset","args":[`...), "datetime", types.NewDatetimeFromMillis(0))
	return append(appendCall(append(dst, ','), "duration", types.NewDurationFromMillis(value.Milliseconds())), "]}}"...)
}
