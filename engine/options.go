package engine

import (
	"cmp"
	"context"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/policy"
)

// Options are an engine's settings. The zero value is the default.
type Options struct {
	// WarnOnly decides on data that breaks the schema as Cedar would with no schema, and says so in
	// [Report.Warnings]. Otherwise a request that reads such data fails.
	WarnOnly bool
	// DenyForbidErrors counts a forbid as satisfied if it errors, or needs the attributes, tags or parents of a principal
	// or resource that does not exist. Cedar's own rule skips such a forbid. [Engine.Slice] refuses those requests.
	DenyForbidErrors bool
	// Authorizer decides in place of the embedded cedar-go.
	Authorizer Authorizer
	Limits     Limits
}

// Limits bound the work of one request. To reach one is an error, never a shorter slice. Zero means the default.
type Limits struct {
	Entities int           // that one request may read; 20,000
	Depth    int           // levels of a hierarchy; 256
	Batch    int           // requests in a batch; 1,000
	Timeout  time.Duration // for all the loads of a request or a batch, and again for its Authorizer; 5 seconds
}

func (l Limits) orDefaults() Limits {
	return Limits{
		Entities: cmp.Or(l.Entities, 20_000), Depth: cmp.Or(l.Depth, 256),
		Batch: cmp.Or(l.Batch, 1000), Timeout: cmp.Or(l.Timeout, 5*time.Second),
	}
}

// Authorizer is a Cedar authorizer elsewhere, which holds the same policies and is sent a slice with each request.
// The engine evaluates the slice too, and an answer that differs from its own is an [AuthorizerDrift] error.
type Authorizer interface {
	// Shape is the form of slice that it takes.
	Shape() Shape
	// Authorize returns one answer for each question, in order.
	Authorize(ctx context.Context, bundle *policy.Bundle, questions []Question) ([]Answer, error)
}

// Question is a request with its slice.
type Question struct {
	types.Request
	Entities []types.Entity
	// View is equal for questions whose slices come from the same data. Only such slices may be merged.
	View int
}

// Answer is an Authorizer's decision.
type Answer struct {
	Allow   bool
	Reasons []string
	Errors  []PolicyError // Policy is empty where the authorizer does not say
	// Err fails this question alone.
	Err error
}
