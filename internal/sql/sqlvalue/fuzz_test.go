package sqlvalue

import (
	"testing"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/testing/gen"
)

// Whatever a column holds, it gives an error or a value that a slice can carry. It never reads as absent.
func FuzzRead(f *testing.F) {
	for _, text := range []string{"1.5e3", "2024-02-29 10:00:00.1", "-100:30:00.25", `{"address": {"zip": 1}, "home": 7}`, `[1, "a"]`, "10.0.0.1"} {
		for class := range sqldialect.JSON + 1 {
			f.Add(text, uint8(class))
		}
	}
	f.Fuzz(func(t *testing.T, text string, class uint8) {
		for _, entity := range gen.Schema().Entities() {
			for _, field := range entity.Attrs.Fields {
				value, err := Read(&sqldb.Cell{Kind: sqldb.Text, Text: text}, &sqldialect.Column{Class: sqldialect.Class(class)}, field.Type)
				if err == nil && (value == nil || facts.Unwritable(value) != "") {
					t.Fatalf("%q as %s gave %v", text, field.Type, value)
				}
			}
		}
	})
}
