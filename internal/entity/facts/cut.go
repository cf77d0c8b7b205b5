package facts

import "github.com/cedar-policy/cedar-go/types"

// Cut returns the value without the record fields and set members that parts does not read.
func Cut(value types.Value, parts *Parts) types.Value {
	if parts.All {
		return value
	}
	switch value := value.(type) {
	case types.Record:
		return CutRecord(value, parts.Field)
	case types.Set:
		var members []types.Value
		for _, member := range parts.Members {
			if value.Contains(member) {
				members = append(members, member)
			}
		}
		if parts.AnyMember && members == nil && value.Len() > 0 {
			members = append(members, leastMember(value))
		}
		return types.NewSet(members...)
	}
	return value
}

// CutRecord keeps the fields or tags for which asked returns Parts, and cuts each of them to those Parts.
func CutRecord(record types.Record, asked func(types.String) *Parts) types.Record {
	var fields types.RecordMap
	for name, value := range record.All() {
		if parts := asked(name); parts != nil {
			if fields == nil {
				fields = types.RecordMap{}
			}
			fields[name] = Cut(value, parts)
		}
	}
	return types.NewRecord(fields)
}

// leastMember answers Parts.AnyMember. It picks the least member, so that equal sets give equal slices.
func leastMember(set types.Set) types.Value {
	var least types.Value
	var leastText string
	for member := range set.All() {
		if text := member.String(); least == nil || text < leastText {
			least, leastText = member, text
		}
	}
	return least
}
