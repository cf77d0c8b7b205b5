package eval

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine/internal/rounds"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// attribute evaluates `.name` and `has name`.
func (v *Evaluator) attribute(e *expr.Expr, want *facts.Parts) Result {
	f := v.push()
	defer v.pop()
	f.field[0] = facts.Field{Name: e.Name, Parts: want}
	if e.Op.TestsPresence() {
		f.field[0].Parts = facts.Presence
	}
	f.want = facts.Parts{Fields: f.field[:]}
	return v.project(e, v.Eval(e.Args[0], &f.want), &f.want)
}

func (v *Evaluator) project(e *expr.Expr, object Result, objectWant *facts.Parts) Result {
	switch value := object.Value.(type) {
	case types.Record:
		return field(value, e.Name, e.Op.TestsPresence())
	case types.EntityUID:
		entity, status := v.pass.Read(value, objectWant)
		if status != rounds.Ready {
			return notReady(status)
		}
		if !entity.Exists {
			return v.onAbsent(e, object)
		}
		return v.entityField(e, object, entity.Attrs, e.Name)
	}
	switch object.State {
	case Known:
		return wrongType
	case Open:
		return v.projectOpen(e, object.Residual, objectWant)
	default:
		return object
	}
}

// onAbsent is the result of reading an attribute or tag of an entity that does not exist.
func (v *Evaluator) onAbsent(e *expr.Expr, object Result) Result {
	if e.Op.ToleratesAbsence() {
		return v.unlessAbsent(boolean(false), object)
	}
	return noEntity
}

// projectOpen reads an attribute of an Open object. It looks into the branches of an `if` and the fields of a record literal, which may be known.
func (v *Evaluator) projectOpen(e, object *expr.Expr, objectWant *facts.Parts) Result {
	switch {
	case object.Op == expr.If:
		then, otherwise := v.project(e, resultOf(object.Args[1]), objectWant), v.project(e, resultOf(object.Args[2]), objectWant)
		return openConditional(object.Args[0], then, otherwise, objectWant.Fields[0].Parts)
	case object.Op == expr.Record && alwaysHasValue(object):
		at := slices.Index(object.Keys, e.Name)
		if e.Op == expr.Has {
			return boolean(at >= 0)
		}
		if at < 0 {
			return noAttribute
		}
		return resultOf(object.Args[at])
	case e.Op == expr.Has:
		return v.unlessAbsent(open(e.With(object)), open(object))
	}
	return open(e.With(object))
}

// entityField reads an attribute or a tag. Even a principal that has some may not exist, since they can be a token's claims.
func (v *Evaluator) entityField(e *expr.Expr, object Result, record types.Record, name types.String) Result {
	if e.Op.TestsPresence() {
		return v.unlessAbsent(field(record, name, true), object)
	}
	return field(record, name, false)
}

func field(record types.Record, name types.String, onlyPresence bool) Result {
	value, present := record.Get(name)
	switch {
	case onlyPresence:
		return boolean(present)
	case present:
		return known(value)
	}
	return noAttribute
}

// tag evaluates getTag and hasTag. The key comes first, because it says which tag the entity is asked for.
func (v *Evaluator) tag(e *expr.Expr, want *facts.Parts) Result {
	if e.Op.TestsPresence() {
		want = facts.Presence
	}
	key := v.Eval(e.Args[1], facts.Presence)
	name, named := key.Value.(types.String)
	f := v.push()
	defer v.pop()
	f.field[0], f.want = facts.Field{Name: name, Parts: want}, facts.Parts{}
	if named {
		f.want.Tags = f.field[:]
	} else if key.State == Pending {
		f.want.Later.Tag = want
	}
	object := v.Eval(e.Args[0], &f.want)
	uid, isEntity := object.Value.(types.EntityUID)
	switch {
	case object.State == Known && !isEntity, key.State == Known && !named:
		return wrongType
	case isEntity && key.State == Pending:
		v.pass.OpenGuards++
		v.pass.Read(uid, &f.want)
		v.pass.OpenGuards--
		return pending
	case (!isEntity || !named) && e.Op == expr.HasTag:
		return v.unlessAbsent(combineOperands(e, object, facts.Presence, key, facts.Presence), object)
	case !isEntity || !named:
		return combineOperands(e, object, facts.Presence, key, facts.Presence)
	}
	entity, status := v.pass.Read(uid, &f.want)
	if status != rounds.Ready {
		return notReady(status)
	}
	if !entity.Exists {
		return v.onAbsent(e, object)
	}
	return v.entityField(e, object, entity.Tags, name)
}

func (v *Evaluator) in(e *expr.Expr) Result {
	member := v.Eval(e.Args[0], facts.OnlyParents)
	if member.State == Errored {
		return member
	}
	groups := v.Eval(e.Args[1], facts.WholeValue)
	uid, isEntity := member.Value.(types.EntityUID)
	switch {
	case member.State == Known && !isEntity, groups.State == Known && !v.setTargets(groups.Value):
		return wrongType
	case isEntity && groups.State == Known:
		return v.unlessAbsent(v.inTargets(uid), member)
	case isEntity && groups.State == Pending:
		v.pass.PrefetchAncestors(uid)
	}
	return v.unlessAbsent(combineOperands(e, member, facts.Presence, groups, facts.WholeValue), member)
}

// setTargets takes the right side of an `in`, and reports whether it is an entity or a set of entities.
func (v *Evaluator) setTargets(groups types.Value) bool {
	v.targets = v.targets[:0]
	switch groups := groups.(type) {
	case types.EntityUID:
		v.targets = append(v.targets, groups)
		return true
	case types.Set:
		for member := range groups.All() {
			if uid, isEntity := member.(types.EntityUID); isEntity {
				v.targets = append(v.targets, uid)
			}
		}
		return len(v.targets) == groups.Len()
	}
	return false
}

func (v *Evaluator) inTargets(uid types.EntityUID) Result {
	found, status := v.pass.In(uid, v.targets)
	if status != rounds.Ready {
		return notReady(status)
	}
	return boolean(found)
}
