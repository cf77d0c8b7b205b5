package facts

import "github.com/cedar-policy/cedar-go/types"

// Cut returns the least of a value that reads the same under want.
func Cut(value types.Value, want *Parts) types.Value {
	if want.All {
		return value
	}
	switch value := value.(type) {
	case types.Record:
		return CutRecord(value, want.Field)
	case types.Set:
		var members []types.Value
		for _, member := range want.Members {
			if value.Contains(member) {
				members = append(members, member)
			}
		}
		if want.AnyMember && members == nil && value.Len() > 0 {
			members = append(members, leastMember(value))
		}
		return types.NewSet(members...)
	}
	return value
}

// CutRecord keeps the fields, or tags, for which wanted gives a Want, each cut to it.
func CutRecord(record types.Record, wanted func(types.String) *Parts) types.Record {
	var fields types.RecordMap
	for name, value := range record.All() {
		if want := wanted(name); want != nil {
			if fields == nil {
				fields = types.RecordMap{}
			}
			fields[name] = Cut(value, want)
		}
	}
	return types.NewRecord(fields)
}

// leastMember picks the same witness every time.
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
