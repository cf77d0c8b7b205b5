package sqlvalue

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/sql/sqldb"
	"github.com/shingle-authz/shingle/internal/sql/sqldialect"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

func holdsJSON(cell *sqldb.Cell, column *sqldialect.Column, t *schema.Type) bool {
	return column.Class == sqldialect.JSON || cell.Kind == sqldb.Text && (t.Is(schema.Set) || t.Is(schema.Record))
}

// ReadPart is Read for the wanted fields of a record, so that what else an application keeps in its JSON does no harm.
// It also returns how much of the value is known. With an error of type BadFields, the value is the rest of the record.
func ReadPart(cell *sqldb.Cell, column *sqldialect.Column, t *schema.Type, want *facts.Parts) (types.Value, *facts.Parts, error) {
	if cell.Kind == sqldb.Text {
		return readJSON(cell, t, want)
	}
	value, err := Read(cell, column, t)
	return value, facts.WholeValue, err
}

// ReadTags calls found for each wanted member of the JSON object in a cell. NULL is no tags.
func ReadTags(cell *sqldb.Cell, t *schema.Type, wanted func(types.String) bool, found func(types.String, types.Value, error)) error {
	if cell.Kind == sqldb.Null {
		return nil
	}
	object, err := jsontree.Parse([]byte(cell.ID()))
	if err != nil {
		return err
	}
	if !object.Is(jsontree.Object) {
		return fmt.Errorf("the column must hold a JSON object, not %s", object.Kind)
	}
	for i := range object.Items {
		if tag := &object.Items[i]; wanted(types.String(tag.Key)) {
			asInColumns(tag, t)
			value, err := cedarjson.Value(tag, t)
			found(types.String(tag.Key), value, err)
		}
	}
	return nil
}

func readJSON(cell *sqldb.Cell, t *schema.Type, want *facts.Parts) (types.Value, *facts.Parts, error) {
	node, err := jsontree.Parse([]byte(cell.ID()))
	if err != nil {
		return nil, nil, err
	}
	known := prune(node, t, want)
	asInColumns(node, t)
	value, err := cedarjson.Value(node, t)
	if err != nil && isRecord(node, t) {
		if rest, bad := readFields(node, t); bad != nil {
			return rest, known, bad
		}
	}
	return value, known, err
}

// readFields reads a record one field at a time, and leaves out the bad ones.
func readFields(node *jsontree.Node, t *schema.Type) (types.Value, error) {
	if !isRecord(node, t) {
		return cedarjson.Value(node, t)
	}
	fields, bad := types.RecordMap{}, BadFields(nil)
	for i := range node.Items {
		name := types.String(node.Items[i].Key)
		value, err := readFields(&node.Items[i], t.Field(name))
		if bad.Add(name, err) {
			fields[name] = value
		}
	}
	return types.NewRecord(fields), bad.Err()
}

func isRecord(node *jsontree.Node, t *schema.Type) bool {
	escaped := func(item jsontree.Node) bool { return cedarjson.IsReserved(types.String(item.Key)) }
	return t.Is(schema.Record) && node.Is(jsontree.Object) && !slices.ContainsFunc(node.Items, escaped)
}

// prune drops the fields of records that are not wanted, and returns what is left known.
func prune(node *jsontree.Node, t *schema.Type, want *facts.Parts) *facts.Parts {
	if want.All || !isRecord(node, t) {
		return facts.WholeValue
	}
	node.Items = slices.DeleteFunc(node.Items, func(item jsontree.Node) bool { return want.Field(types.String(item.Key)) == nil })
	known := &facts.Parts{}
	for _, field := range want.Fields {
		known.Fields = append(known.Fields, facts.Field{Name: field.Name, Parts: prune(node.Get(string(field.Name)), t.Field(field.Name), field.Parts)})
	}
	return known
}

// asInColumns rewrites JSON so that it reads as columns do: a bare id stands for a reference, and an optional field that is null is absent.
func asInColumns(node *jsontree.Node, t *schema.Type) {
	switch {
	case t.Is(schema.Reference) && (node.Is(jsontree.String) || isInteger(node)):
		if node.Is(jsontree.Number) && node.Text == "-0" {
			node.Text = "0"
		}
		node.Kind, node.Items = jsontree.Object, []jsontree.Node{
			{Kind: jsontree.String, Key: "type", Text: string(t.Entity)},
			{Kind: jsontree.String, Key: "id", Text: node.Text},
		}
	case node.Is(jsontree.Array):
		for i := range node.Items {
			asInColumns(&node.Items[i], t.Element())
		}
	case node.Is(jsontree.Object):
		node.Items = slices.DeleteFunc(node.Items, func(item jsontree.Node) bool {
			return item.Is(jsontree.Null) && t.Is(schema.Record) && t.Fields[types.String(item.Key)].Optional
		})
		for i := range node.Items {
			asInColumns(&node.Items[i], t.Field(types.String(node.Items[i].Key)))
		}
	}
}

func isInteger(node *jsontree.Node) bool {
	if !node.Is(jsontree.Number) {
		return false
	}
	_, err := strconv.ParseInt(node.Text, 10, 64)
	return err == nil
}
