package engine_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/engine"
)

const allowUnlessClosed = `permit (principal, action, resource); forbid (principal, action, resource) unless { principal.org.open };`

func TestBadRequestsAreRefused(t *testing.T) {
	e, _ := newOffice(permitWhen(`principal.level > 1`), engine.Options{})
	record := func(name types.String, value types.Value) types.Record {
		return types.NewRecord(types.RecordMap{name: value})
	}
	ann := func(level types.Value) types.Entity {
		return types.Entity{UID: uid("User:ann"), Attributes: record("level", level)}
	}
	for text, spoil := range map[string]func(*engine.Request){
		"no principal: Cedar has no unspecified entities, so declare a placeholder": func(r *engine.Request) { r.Principal = types.EntityUID{} },
		"no resource":                         func(r *engine.Request) { r.Resource = types.EntityUID{} },
		"no action":                           func(r *engine.Request) { r.Action = types.EntityUID{} },
		`did you mean ` + "`Action::\"view\"": func(r *engine.Request) { r.Action.ID = "veiw" },
		"can only be a group":                 func(r *engine.Request) { r.Action.ID = "read" },
		"takes type `User`, not `Group`":      func(r *engine.Request) { r.Principal = uid("Group:team") },
		"not one of the ids":                  func(r *engine.Request) { r.Resource = uid("Mode:other") },
		"not UTF-8":                           func(r *engine.Request) { r.Resource.ID = "\xff" },
		"`mfa`: expected Bool, got Long":      func(r *engine.Request) { r.Context = record("mfa", types.Long(1)) },
		"does not declare it":                 func(r *engine.Request) { r.Context = record("other", types.True) },
		"`level`: expected Long":              func(r *engine.Request) { r.Entities = []types.Entity{ann(types.True)} },
		"listed twice":                        func(r *engine.Request) { r.Entities = []types.Entity{ann(types.Long(1)), ann(types.Long(2))} },
		"no entity type `Usr`":                func(r *engine.Request) { r.Entities = []types.Entity{{UID: uid("Usr:ann")}} },
		"the schema defines actions": func(r *engine.Request) {
			r.Entities = []types.Entity{{UID: uid("Action:edit"), Parents: types.NewEntityUIDSet(uid("Action:read"))}}
		},
		"`nick`: expected String": func(r *engine.Request) {
			r.Attributes = map[types.EntityUID]types.Record{r.Principal: record("nick", types.True)}
		},
	} {
		request := annViewsDoc()
		spoil(&request)
		_, err := e.Authorize(t.Context(), request)
		wantError(t, err, engine.BadRequest, text)
	}
}

func TestAnotherVersionIsRefused(t *testing.T) {
	e, _ := newOffice(allowUnlessClosed, engine.Options{})
	request := annViewsDoc()
	request.Version = e.Bundle().Version()
	if !must(e.Authorize(t.Context(), request)).Allow {
		t.Error("denied with the right version")
	}
	_, err := must(e.With(officeBundle(""))).Authorize(t.Context(), request)
	wantError(t, err, engine.VersionMismatch, request.Version)
}

func TestAFailedLoadIsNeverADecision(t *testing.T) {
	e, o := newOffice(allowUnlessClosed, engine.Options{Limits: engine.Limits{Timeout: time.Millisecond}})
	o.before = func(ctx context.Context) error { <-ctx.Done(); return errors.New("gave up") }
	_, err := e.Authorize(t.Context(), annViewsDoc())
	wantError(t, err, engine.Timeout, "deadline")

	e, o = newOffice(allowUnlessClosed, engine.Options{})
	o.before = func(context.Context) error { return errors.New("it is down") }
	_, err = e.Authorize(t.Context(), annViewsDoc())
	wantError(t, err, engine.SourceFailed, "it is down")

	o.before = func(context.Context) error { panic("a bug") }
	_, err = e.Slice(t.Context(), annViewsDoc(), engine.Minimal)
	wantError(t, err, engine.SourceFailed, "a bug")

	if o.before = nil; !must(e.Authorize(t.Context(), annViewsDoc())).Allow {
		t.Error("denied after the source recovered")
	}
}

func TestDriftFailsOrWarns(t *testing.T) {
	for cause, value := range map[string]types.Value{"expected Bool, got String": types.String("no"), "it is missing": nil} {
		strict, o := newOffice(allowUnlessClosed, engine.Options{})
		o.set(uid("Org:o"), "open", value)
		_, err := strict.Authorize(t.Context(), annViewsDoc())
		wantError(t, err, engine.BadData, cause)

		lenient := must(engine.New(strict.Bundle(), o, engine.Options{WarnOnly: true}))
		result := must(lenient.Authorize(t.Context(), annViewsDoc()))
		if !result.Allow || len(result.Errors) != 1 || len(result.Warnings) != 1 || result.Warnings[0] != err.Error() {
			t.Errorf("%s: %+v", cause, result)
		}
	}
}

func TestBadDataThatIsNotReachedFailsNothing(t *testing.T) {
	e, o := newOffice(permitWhen(`resource.owner.org.open || principal.level > 1`), engine.Options{})
	o.set(uid("User:ann"), "level", types.String("high"))
	o.set(uid("Org:o"), "name", nil)
	if !must(e.Authorize(t.Context(), annViewsDoc())).Allow {
		t.Error("denied")
	}
}

func TestLimitsRefuseRatherThanCutShort(t *testing.T) {
	const inBanned = `permit (principal, action, resource); forbid (principal in Group::"banned", action, resource);`
	for _, c := range []struct {
		limits engine.Limits
		text   string
	}{
		{engine.Limits{Depth: 12}, "more than 12 levels"},
		{engine.Limits{Entities: 30}, "more than 30 entities"},
		{engine.Limits{}, ""},
	} {
		e, o := newOffice(inBanned, engine.Options{Limits: c.limits})
		below := uid("Group:all")
		for level := range 100 {
			above := uid(fmt.Sprint("Group:", level))
			o.store[below] = types.Entity{UID: below, Parents: types.NewEntityUIDSet(above, uid("Group:team"))}
			below = above
		}
		o.store[below] = types.Entity{UID: below, Parents: types.NewEntityUIDSet(uid("Group:banned"))}
		result, err := e.Authorize(t.Context(), annViewsDoc())
		if c.text != "" {
			wantError(t, err, engine.OverLimit, c.text)
		} else if err != nil || result.Allow {
			t.Errorf("within the limits: %+v, %v", result, err)
		}
	}
}

func TestBatchSharesRoundsAndKeepsFailuresApart(t *testing.T) {
	e, o := newOffice(allowUnlessClosed, engine.Options{Limits: engine.Limits{Batch: 4}})
	o.set(uid("User:bo"), "org", types.Long(1))
	requests := []engine.Request{annViewsDoc(), annViewsDoc(), annViewsDoc(), annViewsDoc()}
	requests[1].Principal, requests[2].Action, requests[3].Principal = uid("User:bo"), uid("Action:none"), uid("User:cy")
	outcomes := must(e.AuthorizeBatch(t.Context(), requests))
	if asked := o.asked(); asked != "ann bo cy | o" || !outcomes[0].Allow || len(outcomes[3].Errors) != 1 {
		t.Errorf("asked %q, and got %+v", asked, outcomes)
	}
	wantError(t, outcomes[1].Err, engine.BadData, `User::"bo"`)
	wantError(t, outcomes[2].Err, engine.BadRequest, "no action")

	_, err := e.AuthorizeBatch(t.Context(), append(requests, annViewsDoc()))
	wantError(t, err, engine.OverLimit, "the limit is 4")
}
