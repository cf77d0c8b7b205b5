package gen

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// condition writes a boolean expression that holds its own guards.
func (w *writer) condition(depth int) string {
	switch roll := w.IntN(20); {
	case depth <= 0 || roll >= 9:
	case roll < 2:
		return fmt.Sprintf("(%s && %s)", w.condition(depth-1), w.condition(depth-1))
	case roll < 6:
		return fmt.Sprintf("(%s || %s)", w.condition(depth-1), w.condition(depth-1))
	case roll < 8:
		return "(!" + w.condition(depth-1) + ")"
	default:
		return fmt.Sprintf("(if %s then %s else %s)", w.condition(depth-1), w.condition(depth-1), w.condition(depth-1))
	}
	guards, test := w.guardedTest(depth)
	if len(guards) > 0 && w.chance(25) {
		return fmt.Sprintf("(if %s then %s else %t)", strings.Join(guards, " && "), test, w.chance(70))
	}
	return "(" + strings.Join(append(guards, test), " && ") + ")"
}

// guardedTest writes a test that is valid only after the guards, in their order.
func (w *writer) guardedTest(depth int) (guards []string, test string) {
	inner := &writer{random: w.random, requests: w.requests}
	if w.chance(8) {
		inner.narrowAction()
	}
	test = pick(w.random,
		inner.equality, inner.equality, inner.order, inner.order, inner.hierarchy, inner.hierarchy, inner.hierarchy,
		inner.membership, inner.membership, inner.membership, inner.presence, inner.flag, inner.like, inner.method, inner.aboutRequest,
	)(depth)
	return inner.guards, test
}

func (w *writer) narrowAction() {
	action := pick(w.random, w.requests...).Action
	w.requests = filter(w.requests, func(r schema.RequestType) bool { return r.Action == action })
	w.guards = append(w.guards, "action "+pick(w.random, "==", "in")+" "+action.String())
}

func (w *writer) flag(depth int) string { return w.expr(scalar(schema.Bool), depth-1) }

func (w *writer) equality(depth int) string {
	t := w.anyType()
	if w.chance(15) {
		t = recordOf(map[types.String]schema.Field{"x": {Type: t}, "y": {Type: scalar(schema.Bool)}})
	}
	return fmt.Sprintf("%s %s %s", w.expr(t, depth), pick(w.random, "==", "!="), w.operand(t, depth))
}

func (w *writer) order(depth int) string {
	t := scalar(pick(w.random, schema.Long, schema.Long, schema.Long, schema.Datetime, schema.Duration))
	return fmt.Sprintf("%s %s %s", w.expr(t, depth), pick(w.random, "<", "<=", ">", ">="), w.operand(t, depth))
}

func (w *writer) hierarchy(depth int) string {
	below := Schema().Entity(pick[types.EntityType](w.random, "User", "User", "Document", "Group", "Folder"))
	above := reference(pick(w.random, slices.Concat(below.Ancestors, below.Parents, []types.EntityType{below.Name})...))
	if w.chance(5) {
		above = reference(pick(w.random, storedTypes()...).Name)
	}
	if w.chance(35) {
		above = setOf(above)
	}
	if variable := pick(w.random, "principal", "resource"); w.chance(15) {
		return variable + " in " + w.operand(above, depth)
	} else if w.chance(15) && w.narrow(variable, below.Name) {
		// Whatever follows `in` is valid only for this type, so its guards have to follow `is` as well.
		guards := len(w.guards)
		target := w.operand(above, depth)
		if is := variable + " is " + string(below.Name); len(w.guards) > guards {
			w.guards = slices.Insert(w.guards, guards, is)
		}
		return fmt.Sprintf("%s is %s in %s", variable, below.Name, target)
	}
	operator := "in"
	if w.chance(10) {
		operator = "is " + string(below.Name) + " in"
	}
	return fmt.Sprintf("%s %s %s", w.expr(reference(below.Name), depth), operator, w.operand(above, depth))
}

func (w *writer) membership(depth int) string {
	t := pick(w.random, filter(members(), func(m member) bool { return m.Type.Is(schema.Set) })...).Type
	if w.chance(15) {
		t = setOf(w.anyType())
	}
	switch roll := w.IntN(10); {
	case roll < 1:
		return w.expr(t, depth) + ".isEmpty()"
	case roll < 6:
		return fmt.Sprintf("%s.contains(%s)", w.expr(t, depth), w.operand(t.Elem, depth))
	default:
		return fmt.Sprintf("%s.%s(%s)", w.operand(t, depth), pick(w.random, "containsAll", "containsAny"), w.expr(t, depth))
	}
}

func (w *writer) presence(depth int) string {
	if w.chance(30) {
		return fmt.Sprintf("%s.hasTag(%s)", w.expr(reference(pick(w.random, storedTypes()...).Name), depth), w.operand(scalar(schema.String), depth))
	}
	m := pick(w.random, members()...)
	path := []types.String{m.name}
	if inner := filter(members(), func(next member) bool { return sameType(next.holder, m.Type) && isWord(next.name) }); len(inner) > 0 && w.chance(60) {
		path = append(path, pick(w.random, inner...).name)
	} else if w.chance(10) {
		path[0] = "extra"
	}
	return has(w.expr(m.holder, depth), path...)
}

func (w *writer) like(depth int) string {
	return w.expr(scalar(schema.String), depth) + " like " + pick(w.random, `"r*"`, `"*e*"`, `"*"`, `"*ed"`, `"5%*\*"`, `"blue"`, `"*r*e*n"`)
}

func (w *writer) method(depth int) string {
	ip, decimal := scalar(schema.IP), scalar(schema.Decimal)
	switch w.IntN(3) {
	case 0:
		return w.expr(ip, depth) + pick(w.random, ".isIpv4()", ".isIpv6()", ".isLoopback()", ".isMulticast()")
	case 1:
		return fmt.Sprintf("%s.isInRange(%s)", w.expr(ip, depth), w.operand(ip, depth))
	default:
		name := pick(w.random, "lessThan", "lessThanOrEqual", "greaterThan", "greaterThanOrEqual")
		return fmt.Sprintf("%s.%s(%s)", w.expr(decimal, depth), name, w.operand(decimal, depth))
	}
}

func (w *writer) aboutRequest(depth int) string {
	action := func() types.EntityUID { return pick(w.random, Schema().Actions()...).UID }
	switch w.IntN(7) {
	case 0:
		return "action in " + action().String()
	case 1:
		return fmt.Sprintf("action in [%s, %s]", action(), action())
	case 2:
		return fmt.Sprintf("(if %s then action else %s) in %s", w.condition(depth-1), action(), action())
	case 3:
		return "action != " + action().String()
	case 4:
		return "resource is " + string(pick(w.random, w.requests...).Resource)
	case 5:
		return "principal " + pick(w.random, "==", "!=", "in") + " resource"
	default:
		variable := pick(w.random, "resource", "context")
		return has(variable, pick[types.String](w.random, "owner", "parent", "review", "mfa", "reason"))
	}
}
