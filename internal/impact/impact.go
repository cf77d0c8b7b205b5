// Package impact holds the question and the answer of `shingle impact`: who gains or loses access by a change of policies.
// The work is done in engine/internal/compare. This package lets the commands reach it without adding to the engine's API.
package impact

import (
	"context"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/text/jsontree"
	"github.com/shingle-authz/shingle/policy"
)

// Engine is an *engine.Engine.
type Engine interface{ Bundle() *policy.Bundle }

// Compare is set by package engine. One engine must come from the other's With. The error is for options that do not fit the schemas.
// Whatever else goes wrong, and the end of ctx, is a Gap in the report.
var Compare func(ctx context.Context, before, after Engine, options Options) (*Report, error)

// Options narrow and bound a comparison.
type Options struct {
	Principal types.EntityUID // zero for all
	Action    types.EntityUID // an action or a group; zero for all
	// Context is a JSON object, of which each action takes the attributes that it declares. If it is nil, the context is unknown.
	Context *jsontree.Node
	// Claims lists what tokens add to principals. No source holds that.
	Claims []Claims
	Limit  int // examples of each kind
	Budget time.Duration
	// Progress, if set, is told what share of the work is done.
	Progress func(share float64)
}

// Claims says which parts of a principal of one type come from its token.
type Claims struct {
	Type       types.EntityType
	Attributes []types.String
	Groups     bool
}

// Report is the outcome of a comparison. Unless it is Complete, its counts are lower bounds.
type Report struct {
	Complete bool `json:"complete"`
	Difference
	Actions []Action `json:"actions"` // those whose policies changed
	// WithoutRow is about ids that policies or references name, and that no source holds. They are not in the other counts.
	WithoutRow Difference `json:"without_row"`
	Gaps       []Gap      `json:"not_examined"`
}

// Changes reports whether any decision is known to change.
func (r *Report) Changes() bool { return r.Any() || r.WithoutRow.Any() }

// Difference holds the requests that only the new policies allow, and those that only the old ones do.
type Difference struct {
	Gained Requests `json:"gained"`
	Lost   Requests `json:"lost"`
}

// Any reports whether a decision changes.
func (d *Difference) Any() bool { return d.Gained.Count > 0 || d.Lost.Count > 0 }

// Requests describes the requests whose decision changes in one direction.
type Requests struct {
	Count int64 `json:"count"`
	// Policies are the permits that allow such a request on one side only, and the forbids that deny it on the other.
	Policies []string  `json:"policies"`
	Examples []Example `json:"examples"`
}

// Example is a request that was decided both ways.
type Example struct {
	Principal UID      `json:"principal"`
	Action    UID      `json:"action"`
	Resource  UID      `json:"resource"`
	Policies  []string `json:"policies"`
}

// Action holds the counts of one action.
type Action struct {
	Action   UID      `json:"action"`
	Gained   int64    `json:"gained"`
	Lost     int64    `json:"lost"`
	Policies []string `json:"policies"`
}

// Gap is something that was not examined.
type Gap struct {
	Actions []UID  `json:"actions"`
	Cause   string `json:"cause"`
}

// UID is written in JSON as {"type", "id"}.
type UID struct {
	Type types.EntityType `json:"type"`
	ID   types.String     `json:"id"`
}

func (u UID) String() string { return types.EntityUID(u).String() }

// AnyID stands in an example for every id that nothing names.
const AnyID types.String = "(any other id)"
