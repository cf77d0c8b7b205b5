package engine

import (
	"time"

	"github.com/cedar-policy/cedar-go/types"
)

// Request asks whether a principal may take an action on a resource.
type Request struct {
	Principal types.EntityUID
	Action    types.EntityUID
	Resource  types.EntityUID
	Context   types.Record

	// Entities replace the source's for this request, and never reach a cache.
	Entities []types.Entity
	// Attributes are laid over those of the source's entities for this request. An entity that has any exists.
	Attributes map[types.EntityUID]types.Record
	// Claims, unless nil, are joined with the principal's data for this request.
	Claims *Claims

	Consistency Consistency
	// Version, unless empty, is the only policy version that may answer.
	Version string
	// Explain fills in [Report.Explain].
	Explain bool
}

// Consistency says how old the data may be. The zero value takes what the caches hold.
type Consistency struct {
	// Fresh reads past every cache, and from one snapshot where the source has them.
	Fresh bool
	// AtLeast is the token of an invalidation that the answer must reflect.
	AtLeast string
}

// Query is a request of which parts are unknown.
type Query struct {
	Request
	// Of an unknown principal or resource only the type is read. It may be empty if the action allows just one.
	UnknownPrincipal bool
	UnknownResource  bool
	// UnknownContext holds the path of each unknown context value: an attribute, then record fields.
	UnknownContext [][]types.String
}

// Shape is the form of a slice.
type Shape uint8

const (
	// Minimal holds only what the policies read for the request, action entities included.
	Minimal Shape = iota
	// Conforming suits an authorizer that checks entities against the schema:
	// each entity keeps its required attributes, and action entities are left out.
	Conforming
)

// Result is a decision.
type Result struct {
	Version string
	Allow   bool
	Reasons []string      // the ids of the determining policies, sorted
	Errors  []PolicyError // sorted by policy
	Report
}

// PolicyError says why Cedar skipped a policy.
type PolicyError struct {
	Policy  string
	Message string
}

// Outcome is the answer to one request of a batch. Result is zero unless Err is nil.
type Outcome struct {
	Result
	Err error
}

// Slice is the data on which Cedar decides a request as it would on all the data.
type Slice struct {
	Version  string
	Entities []types.Entity // sorted by uid
	Context  types.Record
	Report
}

// Report tells how an answer came about.
type Report struct {
	// Rounds counts the times that the request waited for data.
	Rounds int
	// Entities counts the entities that were looked at, absent ones included.
	Entities int
	// Warnings name the data that was read although it breaks the schema. See [Options.WarnOnly].
	Warnings []string
	// Explain is filled in only on request. In a batch it covers the requests that were loaded together.
	Explain []Round
	// CutSets is filled in with Explain, by [Engine.Slice] alone.
	CutSets []CutSet
}

// CutSet is a set of which a slice holds only the members that the policies asked about. It may look empty there and not be.
type CutSet struct {
	UID   types.EntityUID
	Tag   bool           // Path starts at a tag, not an attribute
	Path  []types.String // the attribute or tag, then record fields
	Lacks []types.Value  // the values that were asked about and are not members
}

// Round is one batch of loads.
type Round struct {
	Start    time.Duration // since the request began
	Duration time.Duration
	Loads    []Load
	// ReadAhead counts the entities that came with the answer before they were asked for.
	ReadAhead int
}

// Load is what a round asked of one entity.
type Load struct {
	UID    types.EntityUID
	Parts  []string // for people to read, such as "owner" or "parents"
	From   string   // "memory", "redis" or "source"
	Exists bool
}
