package sqlplan

import (
	"strconv"
	"unicode/utf8"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
)

// keyOf returns the id that stands for a member of a set, or false if a set of type t cannot hold it.
func keyOf(member types.Value, t *schema.Type) (string, bool) {
	switch member := member.(type) {
	case types.EntityUID:
		return string(member.ID), t.Is(schema.Reference) && member.Type == t.Entity
	case types.String:
		return string(member), t.Is(schema.String)
	case types.Long:
		return strconv.FormatInt(int64(member), 10), t.Is(schema.Long)
	}
	return "", false
}

// memberOf undoes keyOf.
func memberOf(key *sqldb.Cell, t *schema.Type) (types.Value, bool) {
	id := key.ID()
	valid := key.Kind != sqldb.Null && utf8.ValidString(id)
	switch t.Kind {
	case schema.Reference:
		return types.NewEntityUID(t.Entity, types.String(id)), valid
	case schema.Long:
		number, err := strconv.ParseInt(id, 10, 64)
		return types.Long(number), err == nil
	default:
		return types.String(id), valid
	}
}
