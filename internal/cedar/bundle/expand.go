package bundle

import "github.com/shingle-authz/shingle/internal/text/jsontree"

// expandCalls turns a literal into an expression if it holds a call such as {"__extn": {"fn": "offset", "args": [...]}}.
// cedar-go would refuse that literal, or take it for a record.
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

// literalToExpression returns the single member of the JSON object that is the value's expression.
// If the value holds no call, that member is a plain "Value" and expanded is false.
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

// isFunction excludes "Set" and "Value": a call with either name would be read as a set or a literal.
func isFunction(name *jsontree.Node) bool {
	return name.Is(jsontree.String) && name.Text != "Set" && name.Text != "Value"
}

// expandHas rewrites a `has` whose "attr" is a list, as in `e has a.b`, to `e has a && e.a has b`.
// It subtracts one from the budget for each node of the result.
func expandHas(node *jsontree.Node, inRecord bool, budget *int) {
	before := *budget
	*budget--
	for i := range node.Items {
		// "Value" starts a literal, which holds no expressions. But inside a "Record" it is only the name of a field.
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
