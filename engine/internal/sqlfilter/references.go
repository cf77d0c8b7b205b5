package sqlfilter

import (
	"fmt"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/sql/sqlmap"
)

// ReferencesIn returns a statement for the distinct ids that an attribute, the tags or a source of parents holds.
// If target is not nil, it leaves out the ids of that entity's rows. It returns "" unless the ids lie in a plain column.
func ReferencesIn(m *sqlmap.Mapping, owner *sqlmap.Entity, part *sqlmap.Value, target *sqlmap.Entity) string {
	if part == nil || part.Problem != nil {
		return ""
	}
	column, declared := part.Stored()
	if column == nil || column.Array || !declared.Is(schema.Reference) || !sqlmap.Keyed(column, declared) || part == owner.Tags && part.Link == nil {
		return ""
	}
	t, rows := &translator{d: m.Dialect}, owner.Rows
	if part.Link != nil {
		rows = part.Link.Rows
	}
	id, where := t.keyAt(column, keysAlias), Always
	if target != nil && target.Problem == nil {
		where = fmt.Sprintf("NOT EXISTS (SELECT 1 FROM %s shingle_2 WHERE %s)", target.Rows.SQL, t.equalIDs(target.ID.At(t.d, "shingle_2"), id))
	}
	return fmt.Sprintf("SELECT %s FROM (SELECT DISTINCT %s FROM %s shingle_1 WHERE %s) %s WHERE %s",
		t.d.Bytes(id), t.keyOutput(column, "shingle_1"), rows.SQL, column.At(t.d, "shingle_1").NotNull(), keysAlias, where)
}
