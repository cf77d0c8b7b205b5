package engine

import (
	"context"

	"github.com/shingle-authz/shingle/engine/internal/rounds"
)

// Slice returns the entities, and the parts of them, that the policies read for the request.
func (e *Engine) Slice(ctx context.Context, request Request, shape Shape) (Slice, error) {
	r := newRun()
	defer r.end()
	if err := e.evaluate(ctx, r, &Query{Request: request}, shape.purpose()); err != nil {
		return Slice{}, err
	}
	if forbid := r.firstUnchecked(); forbid != nil {
		return Slice{}, refuse(Unanswerable, "policy %q cannot be checked (%s), so the request is denied (forbid_errors is deny); "+
			"an authorizer that was given the slice would skip that policy", forbid.Policy, forbid.Message)
	}
	slice := r.slice(e.bundle.Version())
	if request.Explain {
		for _, set := range r.pass.CutSets() {
			slice.CutSets = append(slice.CutSets, CutSet(set))
		}
	}
	return slice, nil
}

func (r *run) slice(version string) Slice {
	return Slice{Version: version, Entities: r.pass.Slice(), Context: r.request.Context, Report: r.report()}
}

func (s Shape) purpose() rounds.Purpose {
	if s == Conforming {
		return rounds.ConformingSlice
	}
	return rounds.MinimalSlice
}
