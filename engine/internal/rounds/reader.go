// Package rounds loads the data of a request, in rounds. An evaluation reads through a Pass, which answers from what is loaded
// and notes what is not. The Session then loads all of that in one round, and the evaluation runs again, until a pass lacks nothing.
// Start with Session.Settle.
package rounds

import (
	"fmt"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// Config holds the settings that all the requests of an engine share.
type Config struct {
	Schema *schema.Schema
	Source facts.Source
	Strict bool
	// DenyForbidErrors is eval.Request's, for every request.
	DenyForbidErrors bool
	MaxEntities      int
	MaxLevels        int
	Timeout          time.Duration
}

// Reader is a Config with the lookups that are derived from it. It is immutable.
type Reader struct {
	Config
	cache    facts.Cache // nil unless the source is a cache
	actions  map[types.EntityUID]*facts.Entity
	onDemand map[types.EntityType]bool

	actionChecker facts.ActionChecker // nil if no source holds actions
}

// NewReader prepares a Config.
func NewReader(config Config) *Reader {
	r := &Reader{Config: config, actions: map[types.EntityUID]*facts.Entity{}, onDemand: map[types.EntityType]bool{}}
	r.cache, _ = config.Source.(facts.Cache)
	r.actionChecker, _ = facts.Find[facts.ActionChecker](config.Source, "")
	for _, action := range config.Schema.Actions() {
		r.actions[action.UID] = &facts.Entity{UID: action.UID, Exists: true, Known: facts.WholeEntity, Parents: action.Parents}
	}
	for _, entity := range config.Schema.Entities() {
		if _, is := facts.Find[facts.OnDemand](config.Source, entity.Name); is {
			r.onDemand[entity.Name] = true
		}
	}
	return r
}

// action returns an action as the schema defines it. No source is asked for one.
func (r *Reader) action(uid types.EntityUID) *facts.Entity {
	if action := r.actions[uid]; action != nil {
		return action
	}
	return facts.Absent(r.Schema, uid)
}

// Failure ends a request for a reason other than a failed load.
type Failure struct {
	Kind    FailureKind
	Message string
}

func (f *Failure) Error() string { return f.Message }

// FailureKind says what caused a Failure.
type FailureKind uint8

// The kinds.
const (
	BadRequest FailureKind = iota
	OverLimit
	BadData
)

func failure(kind FailureKind, format string, args ...any) *Failure {
	return &Failure{Kind: kind, Message: fmt.Sprintf(format, args...)}
}
