package gen

import (
	"fmt"
	"slices"
	"strings"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
)

// writer writes expressions that can stand as an operand with no further brackets.
type writer struct {
	random
	// requests are the request types in which the expression being written must be valid.
	requests []schema.RequestType
	// guards must hold before the expression being written is evaluated. The enclosing condition places them.
	guards []string
}

// expr writes an expression of the type. It nests little more than depth levels.
func (w *writer) expr(t *schema.Type, depth int) string {
	if depth > 0 && w.chance(30) {
		return w.computed(t, depth-1)
	}
	ways := []func() string{
		func() string { return w.variable(t) },
		func() string { return w.ofVariable(t) },
		func() string { return w.ofValue(t, depth) },
	}
	for _, i := range w.Perm(len(ways)) {
		if w.chance(10) && hasLiteral(t) {
			break
		}
		if text := ways[i](); text != "" {
			return text
		}
	}
	return w.literal(t, depth-1)
}

func (w *writer) literal(t *schema.Type, depth int) string {
	var parts []string
	switch t.Kind {
	case schema.Set:
		for range 1 + w.IntN(3) {
			parts = append(parts, w.operand(t.Elem, depth))
		}
		return "[" + strings.Join(parts, ", ") + "]"
	case schema.Record:
		for _, name := range t.Names {
			parts = append(parts, quote(name)+": "+w.operand(t.Field(name), depth))
		}
		return "{" + strings.Join(parts, ", ") + "}"
	case schema.Long:
		return "(" + w.value(t).String() + ")"
	default:
		return string(w.value(t).MarshalCedar())
	}
}

// operand is like expr, but writes a literal more often, as people do on one side of a comparison.
func (w *writer) operand(t *schema.Type, depth int) string {
	if hasLiteral(t) && w.chance(45) {
		return w.literal(t, depth-1)
	}
	return w.expr(t, depth)
}

func (w *writer) computed(t *schema.Type, depth int) string {
	switch roll := w.IntN(10); {
	case roll < 2:
		return fmt.Sprintf("(if %s then %s else %s)", w.condition(depth), w.expr(t, depth), w.operand(t, depth))
	case roll < 4:
		record := recordOf(map[types.String]schema.Field{"kept": {Type: t}, "dropped": {Type: w.anyType()}})
		if w.chance(25) {
			return w.computed(record, depth-1) + ".kept"
		}
		return w.literal(record, depth) + ".kept"
	}
	switch t.Kind {
	case schema.Bool:
		return w.condition(depth)
	case schema.Long:
		return w.arithmetic(depth)
	case schema.Datetime:
		if w.chance(50) {
			return w.expr(t, depth) + ".toDate()"
		}
		return fmt.Sprintf("%s.offset(%s)", w.expr(t, depth), pick(w.random, `duration("106751991167d")`, `duration("1h")`, w.expr(scalar(schema.Duration), depth)))
	case schema.Duration:
		if w.chance(50) {
			return w.expr(scalar(schema.Datetime), depth) + ".toTime()"
		}
		return fmt.Sprintf("%s.durationSince(%s)", w.expr(scalar(schema.Datetime), depth), w.operand(scalar(schema.Datetime), depth))
	default:
		if text := w.tag(t, depth); text != "" {
			return text
		}
		return w.expr(t, depth)
	}
}

func (w *writer) arithmetic(depth int) string {
	long := scalar(schema.Long)
	switch w.IntN(6) {
	case 0:
		return "(-(" + w.expr(long, depth) + "))"
	case 1:
		return w.expr(scalar(schema.Duration), depth) + pick(w.random, ".toDays()", ".toHours()", ".toMinutes()", ".toSeconds()", ".toMilliseconds()")
	default:
		return fmt.Sprintf("(%s %s %s)", w.expr(long, depth), pick(w.random, "+", "-", "*"), w.operand(long, depth))
	}
}

func typeOf(variable string, r schema.RequestType) types.EntityType {
	if variable == "principal" {
		return r.Principal
	}
	return r.Resource
}

// narrow keeps the request types in which the variable has the type. It fails if none would be left.
func (w *writer) narrow(variable string, name types.EntityType) bool {
	left := filter(w.requests, func(r schema.RequestType) bool { return typeOf(variable, r) == name })
	if len(left) > 0 {
		w.requests = left
	}
	return len(left) > 0
}

// variable, like the three functions after it, returns "" if it cannot write an expression of the type.
func (w *writer) variable(t *schema.Type) string {
	for _, i := range w.Perm(2) {
		name, before := []string{"principal", "resource"}[i], len(w.requests)
		if w.narrow(name, t.Entity) {
			if len(w.requests) < before {
				w.guards = append(w.guards, name+" is "+string(t.Entity))
			}
			return name
		}
	}
	return ""
}

func recordOfVariable(variable string, r schema.RequestType) *schema.Type {
	if variable == "context" {
		return Schema().Action(r.Action).Context
	}
	return Schema().Entity(typeOf(variable, r)).Attrs
}

// ofVariable reads a variable that may have several types. It relies on the schema giving a name one type in all of them.
func (w *writer) ofVariable(t *schema.Type) string {
	variable := pick(w.random, "principal", "resource", "resource", "context")
	record := recordOfVariable(variable, pick(w.random, w.requests...))
	paths := pathsTo(t, record)
	if len(paths) == 0 {
		return ""
	}
	path := pick(w.random, paths...)
	first := record.Field(path[0])
	optional := len(path) > 1 && first.Fields[path[1]].Optional
	for _, r := range w.requests {
		field := recordOfVariable(variable, r).Fields[path[0]]
		if field.Type != nil && !sameType(field.Type, first) {
			return ""
		}
		optional = optional || field.Optional || field.Type == nil
	}
	return w.read(variable, path, optional, t)
}

// pathsTo lists the fields of the record, and the fields of those, that have the type.
func pathsTo(t, record *schema.Type) [][]types.String {
	var paths [][]types.String
	for _, name := range record.Names {
		field := record.Field(name)
		if name != Secret && sameType(field, t) {
			paths = append(paths, []types.String{name})
		}
		for _, inner := range field.Names {
			if isWord(inner) && sameType(field.Field(inner), t) {
				paths = append(paths, []types.String{name, inner})
			}
		}
	}
	return paths
}

func (w *writer) ofValue(t *schema.Type, depth int) string {
	found := filter(members(), func(m member) bool { return sameType(m.Type, t) })
	if len(found) == 0 || depth <= 0 && hasLiteral(t) {
		return ""
	}
	m := pick(w.random, found...)
	return w.read(w.expr(m.holder, depth-1), []types.String{m.name}, m.Optional, t)
}

func (w *writer) tag(t *schema.Type, depth int) string {
	found := filter(storedTypes(), func(entity *schema.Entity) bool { return sameType(entity.Tags, t) })
	if len(found) == 0 {
		return ""
	}
	holder, key := w.expr(reference(pick(w.random, found...).Name), depth), w.operand(scalar(schema.String), depth)
	return w.guarded(holder+".hasTag("+key+")", holder+".getTag("+key+")", t)
}

func (w *writer) read(holder string, path []types.String, optional bool, t *schema.Type) string {
	text := holder + "." + schema.JoinPath(path)
	if !isWord(path[0]) {
		text = holder + "[" + quote(path[0]) + "]"
	}
	if !optional {
		return text
	}
	return w.guarded(has(holder, path...), text, t)
}

func (w *writer) guarded(guard, text string, t *schema.Type) string {
	if hasLiteral(t) && w.chance(30) {
		return fmt.Sprintf("(if %s then %s else %s)", guard, text, w.literal(t, 0))
	}
	if !slices.Contains(w.guards, guard) {
		w.guards = append(w.guards, guard)
	}
	return text
}

func has(holder string, path ...types.String) string {
	if !isWord(path[0]) {
		return holder + " has " + quote(path[0])
	}
	return holder + " has " + schema.JoinPath(path)
}

func isWord(name types.String) bool { return !strings.Contains(string(name), " ") }

func quote(text types.String) string { return string(text.MarshalCedar()) }
