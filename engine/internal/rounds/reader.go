// Package rounds gives an evaluation its data. A Pass answers from what is at hand and notes what is not,
// a Store fetches that in one round, and the evaluation runs again until a pass lacks nothing.
package rounds

import (
	"fmt"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/cedar/schema"
	"github.com/shingle-authz/shingle/internal/entity/facts"
)

// Config is what all the requests of an engine read with.
type Config struct {
	Schema *schema.Schema
	Source facts.Source
	Strict bool
	// DenyForbidErrors is eval.Request's, for every request.
	DenyForbidErrors bool
	MostEntities     int
	MostLevels       int
	Timeout          time.Duration
}

// Reader is a Config with what follows from it. It is immutable.
type Reader struct {
	Config
	cache    facts.Cache // nil if the source is none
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
	Blame   Blame
	Message string
}

func (f *Failure) Error() string { return f.Message }

// Blame says where a Failure comes from.
type Blame uint8

// The origins of a Failure.
const (
	Caller Blame = iota
	Limit
	Data
)

func failure(blame Blame, format string, args ...any) *Failure {
	return &Failure{Blame: blame, Message: fmt.Sprintf(format, args...)}
}
