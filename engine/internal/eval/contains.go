package eval

import (
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/expr"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// contains evaluates the contains family. The probe comes first, because it says which members the set is asked for.
func (v *Evaluator) contains(e *expr.Expr) Result {
	setSide, probeSide := e.ProbeSides()
	probe := v.Eval(e.Args[probeSide], facts.WholeValue)
	f := v.push()
	defer v.pop()
	f.want = facts.Parts{}
	switch probes, isSet := probe.Value.(types.Set); {
	case probe.State == Open:
		f.want.All = true
	case probe.State == Pending:
		f.want.Later = facts.Later{Probe: true, MembersAt: v.pathOf(e.Args[probeSide])}
	case probe.State == Errored:
	case e.Op == expr.Contains:
		f.member[0] = probe.Value
		f.want.Members = f.member[:]
	case isSet:
		f.want.Members = probes.Slice()
	default:
		probe = wrongType
	}
	result := v.Eval(e.Args[setSide], &f.want)
	set, isSet := result.Value.(types.Set)
	switch {
	case result.State == Known && !isSet:
		return wrongType
	case isSet && probe.State == Known && e.Op == expr.ContainsAll:
		return boolean(!slices.ContainsFunc(f.want.Members, func(member types.Value) bool { return !set.Contains(member) }))
	case isSet && probe.State == Known:
		return boolean(slices.ContainsFunc(f.want.Members, set.Contains))
	case setSide == 0:
		return combineOperands(e, result, &f.want, probe, facts.WholeValue)
	default:
		return combineOperands(e, probe, facts.WholeValue, result, &f.want)
	}
}

// pathOf returns the path of an expression such as `principal.team`: attributes only, from a known entity. It returns nil for anything else.
// A source that reads ahead can follow the path, and probe for that value in the same round.
func (v *Evaluator) pathOf(e *expr.Expr) []facts.Path {
	var attrs []types.String
	for ; e.Op == expr.Attr; e = e.Args[0] {
		attrs = append(attrs, e.Name)
	}
	if len(e.Args) > 0 {
		return nil
	}
	slices.Reverse(attrs)
	value := v.Eval(e, facts.Presence).Value
	for ; len(attrs) > 0; attrs = attrs[1:] {
		if uid, isEntity := value.(types.EntityUID); isEntity {
			return []facts.Path{{From: uid, Attrs: attrs}}
		}
		record, _ := value.(types.Record)
		value, _ = record.Get(attrs[0])
	}
	return nil
}
