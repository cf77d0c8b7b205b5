package bundle

import "github.com/shingle-authz/shingle/internal/text/jsontree"

// expandCalls rewrites each literal that holds a call which cedar-go would refuse or take for a record,
// such as {"__extn": {"fn": "offset", "args": [...]}}, to an expression.
func expandCalls(node *jsontree.Node, inRecord bool) {
	for i := range node.Items {
		item := &node.Items[i]
		if item.Key != "Value" || inRecord {
			expandCalls(item, item.Key == "Record" && !inRecord)
		} else if expression, expanded := literalToExpression(*item); expanded {
			*item = expression
		}
	}
}

// literalToExpression returns the one member of an expression for the value, and whether that is other than "Value".
func literalToExpression(value jsontree.Node) (_ jsontree.Node, expanded bool) {
	result := jsontree.Node{Kind: value.Kind, Key: "Set"}
	operands := value.Items
	if call := value.Get("__extn"); len(value.Items) == 1 && isFunction(call.Get("fn")) {
		result = jsontree.Node{Kind: jsontree.Array, Key: call.Get("fn").Text}
		switch arg, args := call.Get("arg"), call.Get("args"); {
		case arg.Is(jsontree.Object):
			operands, expanded = []jsontree.Node{*arg}, true
		case arg == nil && args.Is(jsontree.Array):
			operands, expanded = args.Items, true
		default:
			operands = nil
		}
	} else if value.Kind == jsontree.Object {
		result.Key = "Record"
	}
	for _, operand := range operands {
		member, inner := literalToExpression(operand)
		result.Items, expanded = append(result.Items, object(operand.Key, member)), expanded || inner
	}
	if !expanded {
		value.Key = "Value"
		return value, false
	}
	return result, true
}

// isFunction keeps a name from being read as one of the other kinds of expression that take an array.
func isFunction(name *jsontree.Node) bool {
	return name.Is(jsontree.String) && name.Text != "Set" && name.Text != "Value"
}

// expandHas rewrites a `has` whose "attr" is a list, as in `e has a.b`, to `e has a && e.a has b`.
// It charges the budget for each node, those that it repeats included.
func expandHas(node *jsontree.Node, inRecord bool, budget *int) {
	before := *budget
	*budget--
	for i := range node.Items {
		// A literal is data, whatever its keys. The members of a record are expressions, whatever theirs.
		if item := &node.Items[i]; item.Key != "Value" || inRecord {
			expandHas(item, item.Key == "Record" && !inRecord, budget)
		} else {
			*budget -= size(item)
		}
	}
	if inRecord {
		return
	}
	has := node.Get("has")
	operand, path := has.Get("left"), has.Get("attr")
	if operand == nil || !path.Is(jsontree.Array) || len(path.Items) == 0 || len(node.Items) != 1 || len(has.Items) != 2 {
		return
	}
	if *budget -= (before - *budget) * (len(path.Items) - 1); *budget < 0 {
		*budget = -1
		return
	}
	left, joined := *operand, jsontree.Node{}
	for i, attr := range path.Items {
		attr.Key = "attr"
		if test := object("has", left, attr); i == 0 {
			joined = test
		} else {
			joined = object("&&", object("left", joined), object("right", test))
		}
		left = object("left", object(".", left, attr))
	}
	node.Items = []jsontree.Node{joined}
}

func object(key string, members ...jsontree.Node) jsontree.Node {
	return jsontree.Node{Kind: jsontree.Object, Key: key, Items: members}
}

func size(node *jsontree.Node) int {
	total := 1
	for i := range node.Items {
		total += size(&node.Items[i])
	}
	return total
}
