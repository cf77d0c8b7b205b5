package ledger

import (
	"errors"
	"fmt"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/cedarjson"
	"github.com/shingle-authz/shingle/internal/text/jsontree"
)

// Event says which entities may have changed. The zero Event changes nothing.
type Event struct {
	UIDs  []types.EntityUID
	Types []types.EntityType
	All   bool
}

// ParseEvent reads {"uids": [...]}, {"types": [...]} or {"all": true}, or a mix of them.
func ParseEvent(data []byte) (Event, error) {
	node, err := jsontree.Parse(data)
	if err != nil {
		return Event{}, err
	}
	if err := node.Only("uids", "types", "all"); err != nil {
		return Event{}, err
	}
	var event Event
	if event.UIDs, err = parseList(node, "uids", cedarjson.UID); err != nil {
		return Event{}, err
	}
	if event.Types, err = parseList(node, "types", parseType); err != nil {
		return Event{}, err
	}
	if all := node.Get("all"); all.Given() {
		if !all.Is(jsontree.Bool) {
			return Event{}, fmt.Errorf(`"all": expected true or false, got %s`, all.Kind)
		}
		event.All = all.Text == "true"
	}
	if !event.All && !node.Get("uids").Given() && !node.Get("types").Given() {
		return Event{}, errors.New(`the event names nothing: give "uids", "types" or "all": true`)
	}
	return event, nil
}

func parseList[T any](event *jsontree.Node, key string, parse func(*jsontree.Node) (T, error)) ([]T, error) {
	list := event.Get(key)
	if !list.Given() {
		return nil, nil
	}
	if !list.Is(jsontree.Array) {
		return nil, fmt.Errorf("%q: expected an array, got %s", key, list.Kind)
	}
	var items []T
	for i := range list.Items {
		item, err := parse(&list.Items[i])
		if err != nil {
			return nil, fmt.Errorf("%s[%d]: %w", key, i, err)
		}
		items = append(items, item)
	}
	return items, nil
}

func parseType(node *jsontree.Node) (types.EntityType, error) {
	if !node.Is(jsontree.String) {
		return "", fmt.Errorf("expected the name of an entity type, got %s", node.Kind)
	}
	if _, err := types.NewEntityType(node.Text); err != nil {
		return "", fmt.Errorf("%.100q is not the name of an entity type", node.Text)
	}
	return types.EntityType(node.Text), nil
}

// JSON returns the event as ParseEvent reads it.
func (e Event) JSON() []byte {
	if e.All {
		return []byte(`{"all":true}`)
	}
	data := []byte{'{'}
	if len(e.Types) > 0 {
		data = jsontree.AppendArray(append(data, `"types":`...), e.Types, jsontree.AppendString)
		if len(e.UIDs) == 0 {
			return append(data, '}')
		}
		data = append(data, ',')
	}
	return append(jsontree.AppendArray(append(data, `"uids":`...), e.UIDs, cedarjson.AppendUID), '}')
}
