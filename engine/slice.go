package engine

import (
	"context"

	"github.com/shingle-authz/shingle/internal/reading"
)

// Slice returns the entities, and the parts of them, that the policies read for the request.
func (e *Engine) Slice(ctx context.Context, request Request, shape Shape) (Slice, error) {
	r := newRun()
	defer r.end()
	if err := e.evaluate(ctx, r, &Query{Request: request}, shape.purpose()); err != nil {
		return Slice{}, err
	}
	return r.slice(e.bundle.Version()), nil
}

func (r *run) slice(version string) Slice {
	return Slice{Version: version, Entities: r.pass.Slice(), Context: r.request.Context, Report: r.report()}
}

func (s Shape) purpose() reading.Purpose {
	if s == Conforming {
		return reading.ConformingSlice
	}
	return reading.MinimalSlice
}
