package compare

import (
	"maps"
	"slices"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine/internal/sqlfilter"
	"github.com/shingle-authz/shingle/internal/cedar/expr"
)

// residualChange is what is left of a change once part of a request is known.
type residualChange sqlfilter.Change

func (c residualChange) isNone() bool { return len(c.Removed)+len(c.Added) == 0 }

// changeOf sorts the residuals into those that both bundles leave, and those that only one does.
func (x *examination) changeOf(both [2]Evaluation) (change residualChange) {
	change.Evaluated, change.ChangedReads = both[after].Reads, slices.Concat(both[before].ChangedReads, both[after].ChangedReads)
	if both[before].Decided && both[after].Decided && both[before].Allow == both[after].Allow {
		return change
	}
	type residual struct {
		permit    bool
		condition string
	}
	var changed [2][]sqlfilter.Policy
	left, keys := [2]map[residual]bool{{}, {}}, map[*expr.Expr]string{}
	for side, evaluation := range both {
		for _, p := range evaluation.Residuals {
			if x.Changed[side][p.ID] {
				keys[p.Condition] = p.Condition.String()
				changed[side], left[side][residual{p.Permit, keys[p.Condition]}] = append(changed[side], p), true
			} else if side == after {
				change.Policies = append(change.Policies, p)
			}
		}
	}
	// Equal text means the same only if both schemas read the data alike.
	readAlike := x.sqlSide() >= 0
	for side, own := range [2]*[]sqlfilter.Policy{&change.Removed, &change.Added} {
		for _, p := range changed[side] {
			if shared := left[1-side][residual{p.Permit, keys[p.Condition]}]; !shared || !readAlike && p.Condition != expr.True {
				*own = append(*own, p)
			} else if side == after {
				change.Policies = append(change.Policies, p)
			}
		}
	}
	change.Ancestors = map[types.EntityUID][]types.EntityUID{}
	maps.Copy(change.Ancestors, both[before].Ancestors)
	maps.Copy(change.Ancestors, both[after].Ancestors)
	return change
}

// onlyIDs returns the ids of the unknown entity for which a changed policy can be satisfied, if it can tell.
func (c residualChange) onlyIDs(variable expr.Op, denyForbidErrors bool) (ids []types.String, only bool) {
	for _, p := range slices.Concat(c.Removed, c.Added) {
		uids, only := satisfiedOnlyBy(p.Condition, variable)
		if !only || denyForbidErrors && !p.Permit {
			return nil, false
		}
		for _, uid := range uids {
			ids = append(ids, uid.ID)
		}
	}
	return sortedSet(ids), true
}

func satisfiedOnlyBy(e *expr.Expr, variable expr.Op) (uids []types.EntityUID, only bool) {
	switch e.Op {
	case expr.And:
		for _, operand := range e.Args {
			if uids, only = satisfiedOnlyBy(operand, variable); only {
				return uids, true
			}
		}
	case expr.Or:
		for _, operand := range e.Args {
			more, only := satisfiedOnlyBy(operand, variable)
			if uids = append(uids, more...); !only {
				return nil, false
			}
		}
		return uids, true
	case expr.Equal, expr.Contains:
		for i, operand := range e.Args {
			if other := e.Args[1-i]; operand.Op == variable && other.Op == expr.Literal {
				return appendUIDs(nil, other.Value), true
			}
		}
	}
	return nil, false
}
