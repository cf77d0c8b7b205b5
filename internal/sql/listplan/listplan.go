// Package listplan names the plans of a list or filter, and lets a test force one.
package listplan

import "context"

// Plan is a way to find the allowed rows.
type Plan string

const (
	// KnownSide starts at the known entities, and joins back to the rows.
	KnownSide Plan = "known side"
	// Scan tests one row after another, by following its references.
	Scan Plan = "scan"
	// Alternate can only be forced. The two plans take turns as usual, but after every row.
	Alternate Plan = "alternate"
)

// All lists what can be forced.
var All = []Plan{KnownSide, Scan, Alternate}

type key struct{}

// Force makes lists and filters take a plan wherever it can give the answer, whatever the indexes and the data.
func Force(ctx context.Context, plan Plan) context.Context {
	return context.WithValue(ctx, key{}, plan)
}

// Forced returns what Force was given, or "".
func Forced(ctx context.Context) Plan {
	plan, _ := ctx.Value(key{}).(Plan)
	return plan
}
