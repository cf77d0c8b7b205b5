package engine

import (
	"context"
	"errors"

	"github.com/shingle-authz/shingle/engine/internal/rounds"
	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/adapt"
	"github.com/shingle-authz/shingle/loader"
	"github.com/shingle-authz/shingle/manifest"
)

// Slicer loads slices from a manifest alone, for a client that does not hold the policies.
// It cannot tell which guards a request settles, so its slices are as sound as an [Engine]'s but may be larger.
// It is immutable and safe for concurrent use.
type Slicer struct {
	version string
	plans   map[manifest.RequestType]*slicePlan
	reader  *rounds.Reader
}

// NewSlicer returns a slicer. It refuses a manifest that reads what the loader says it cannot give.
// [Options.Authorizer] plays no part.
func NewSlicer(m *manifest.Manifest, l loader.SimpleEntityLoader, options Options) (*Slicer, error) {
	if m == nil || m.Schema() == nil || l == nil {
		return nil, errors.New("a slicer needs a manifest and a loader")
	}
	if options.DenyForbidErrors {
		return nil, errors.New("a slicer has no policies, so it cannot tell when a forbid fails: use an engine with DenyForbidErrors")
	}
	s := &Slicer{version: m.Version(), plans: map[manifest.RequestType]*slicePlan{}, reader: newReader((*schema.Schema)(m.Schema()), adapt.From(l), options)}
	if err := checkServed(s.reader, m.Parts()); err != nil {
		return nil, err
	}
	parsed := expressionCache{}
	for _, request := range m.RequestTypes() {
		roots, _ := m.Roots(request)
		plan, err := newSlicePlan(roots, parsed)
		if err != nil {
			return nil, err
		}
		s.plans[request] = plan
	}
	return s, nil
}

// Slice returns the entities, and the parts of them, that the manifest lists for the request's type.
func (s *Slicer) Slice(ctx context.Context, request Request, shape Shape) (Slice, error) {
	r := newRun()
	defer r.end()
	if err := r.begin(ctx, s.reader, s.version, &Query{Request: request}); err != nil {
		return Slice{}, err
	}
	plan := s.plans[manifest.RequestType{Principal: request.Principal.Type, Action: request.Action, Resource: request.Resource.Type}]
	var refusal error
	if err := r.settle(ctx, shape.purpose(), func() { refusal = plan.read(&r.evaluator, &r.pass) }); err != nil {
		return Slice{}, err
	}
	if refusal != nil {
		return Slice{}, refusal
	}
	return r.slice(s.version), nil
}
