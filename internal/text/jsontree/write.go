package jsontree

import "github.com/go-json-experiment/json/jsontext"

// Append appends the node as compact JSON.
func (n *Node) Append(dst []byte) []byte {
	switch n.Kind {
	case Null:
		return append(dst, "null"...)
	case String:
		return AppendString(dst, n.Text)
	case Array:
		return AppendArray(dst, n.Items, func(dst []byte, item Node) []byte { return item.Append(dst) })
	case Object:
		return append(AppendList(append(dst, '{'), n.Items, func(dst []byte, item Node) []byte {
			return item.Append(append(AppendString(dst, item.Key), ':'))
		}), '}')
	default:
		return append(dst, n.Text...)
	}
}

// AppendString appends s as a JSON string, with U+FFFD in place of invalid UTF-8.
func AppendString[S ~string](dst []byte, s S) []byte {
	dst, _ = jsontext.AppendQuote(dst, string(s)) // The only error is the replacement.
	return dst
}

// AppendList appends the items with commas between them.
func AppendList[T any](dst []byte, items []T, appendItem func([]byte, T) []byte) []byte {
	for i, item := range items {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = appendItem(dst, item)
	}
	return dst
}

// AppendArray appends the items as a JSON array.
func AppendArray[T any](dst []byte, items []T, appendItem func([]byte, T) []byte) []byte {
	return append(AppendList(append(dst, '['), items, appendItem), ']')
}
