package cache

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cedar-policy/cedar-go/types"

	"github.com/shingle-authz/shingle/internal/entity/facts"
	"github.com/shingle-authz/shingle/internal/events/ledger"
)

var errDown = errors.New("down")

func TestRequestsForOneEntityShareACall(t *testing.T) {
	from := &store{}
	from.setLevel("a", 1)
	calls, r := from.hold(t), newRig(t, from, Options{})
	var results []<-chan outcome
	for range 100 {
		results = append(results, r.begin(t.Context(), level("a")))
	}
	r.awaitWaiters(100)
	receive(t, calls).release <- nil
	for _, result := range results {
		receive(t, result).wantLevel(t, 1)
	}
	from.wantCalls(t, 1)
}

func TestRequestsForDifferentEntitiesAreBatched(t *testing.T) {
	from := &store{}
	calls, r := from.hold(t), newRig(t, from, Options{})
	var results []<-chan outcome
	for i := range 200 {
		from.setLevel(strconv.Itoa(i), i)
		results = append(results, r.begin(t.Context(), level(strconv.Itoa(i))))
	}
	r.awaitWaiters(200)
	for range 5 {
		receive(t, calls).release <- nil
	}
	for i, result := range results {
		got := receive(t, result)
		if got.wantLevel(t, i); len(got.found) != 1 {
			t.Fatalf("a request got %d entities, most of them another's", len(got.found))
		}
	}
	from.wantCalls(t, 5)
	r.scheduler.mutex.Lock()
	defer r.scheduler.mutex.Unlock()
	if len(r.scheduler.queues) != 0 {
		t.Error("an idle queue is left behind")
	}
}

func TestAHungCallHoldsUpOthersOnlyBriefly(t *testing.T) {
	from := &store{}
	from.setLevel("b", 2)
	calls, r := from.hold(t), newRig(t, from, Options{Concurrency: 1})
	r.scheduler.queueTime = defaultQueueTime
	r.begin(t.Context(), level("a"))
	receive(t, calls)
	other := r.begin(t.Context(), level("b"))
	receive(t, calls).release <- nil
	receive(t, other).wantLevel(t, 2)
}

func TestAJoinerAsksAgainForWhatTheCallLacked(t *testing.T) {
	from := &store{}
	from.setLevel("a", 1)
	calls, r := from.hold(t), newRig(t, from, Options{})
	r.begin(t.Context(), name("a"))
	first := receive(t, calls)
	joiner := r.begin(t.Context(), level("a"))
	r.awaitWaiters(2)
	first.release <- nil
	receive(t, calls).release <- nil
	receive(t, joiner).wantLevel(t, 1)
}

func TestACallerThatLeavesFailsNoOneElse(t *testing.T) {
	type traceKey struct{}
	from := &store{}
	from.setLevel("a", 1)
	calls, r := from.hold(t), newRig(t, from, Options{})
	ctx, leave := context.WithCancel(context.WithValue(t.Context(), traceKey{}, "trace"))
	leader := r.begin(ctx, level("a"))
	call := receive(t, calls)
	joiner := r.begin(t.Context(), level("a"))
	r.awaitWaiters(2)

	leave()
	if got := receive(t, leader); !errors.Is(got.err, context.Canceled) {
		t.Fatalf("the caller that left got %+v", got)
	}
	if _, hasDeadline := call.ctx.Deadline(); call.ctx.Err() != nil || !hasDeadline || call.ctx.Value(traceKey{}) != "trace" {
		t.Errorf("the call's context is %v: want it live, with a deadline and the trace", call.ctx)
	}
	call.release <- nil
	receive(t, joiner).wantLevel(t, 1)
	from.wantCalls(t, 1)
}

func TestACallThatAllHaveLeftIsCancelledAndNotJoined(t *testing.T) {
	from := &store{}
	from.setLevel("a", 1)
	calls, r := from.hold(t), newRig(t, from, Options{Concurrency: 1})
	ctx, leave := context.WithCancel(t.Context())
	r.begin(ctx, level("a"))
	hung := receive(t, calls)
	leave()
	receive(t, hung.ctx.Done())

	next := r.begin(t.Context(), level("a"))
	receive(t, calls).release <- nil
	receive(t, next).wantLevel(t, 1)
}

func TestACallHasItsOwnDeadline(t *testing.T) {
	from := &store{}
	from.hold(t)
	r := newRig(t, from, Options{LoadTimeout: 20 * time.Millisecond})
	if got := r.fetch(t.Context(), level("a")); !errors.Is(got.err, context.DeadlineExceeded) {
		t.Fatalf("got %+v, want a timeout", got)
	}
}

func TestALoaderThatGivesUpQuietlyIsNotBelieved(t *testing.T) {
	from := &store{after: func(ctx context.Context, _ *facts.Query, absent []*facts.Entity) ([]*facts.Entity, error) {
		<-ctx.Done()
		return absent, nil
	}}
	r := newRig(t, from, Options{LoadTimeout: time.Millisecond})
	if got := r.fetch(context.WithoutCancel(t.Context()), level("a")); got.err == nil || r.peek("a") != nil {
		t.Fatalf("got %+v, and memory holds %+v", got, r.peek("a"))
	}
}

func TestAFailureIsAnErrorAndIsNotRemembered(t *testing.T) {
	for message, fail := range map[string]func() error{
		"down":                func() error { return errDown },
		"panicked: boom":      func() error { panic("boom") },
		"ended its goroutine": func() error { runtime.Goexit(); return nil },
		"did not answer what": func() error { return nil },
	} {
		t.Run(message, func(t *testing.T) {
			from := &store{after: func(context.Context, *facts.Query, []*facts.Entity) ([]*facts.Entity, error) { return nil, fail() }}
			from.setLevel("a", 1)
			r := newRig(t, from, Options{})
			if got := r.fetch(t.Context(), level("a")); got.err == nil || !strings.Contains(got.err.Error(), message) {
				t.Fatalf("got %+v", got)
			}
			from.wantCalls(t, 1)
			from.after = nil
			wantLevel(t, r.get(level("a")), 1)
		})
	}
}

func TestEqualRequestsShareAFailure(t *testing.T) {
	from := &store{}
	calls, r := from.hold(t), newRig(t, from, Options{})
	first, second := r.begin(t.Context(), level("a")), r.begin(t.Context(), level("a"))
	r.awaitWaiters(2)
	receive(t, calls).release <- errDown
	if a, b := receive(t, first), receive(t, second); !errors.Is(a.err, errDown) || !errors.Is(b.err, errDown) {
		t.Fatalf("got %+v and %+v", a, b)
	}
	from.wantCalls(t, 1)
}

func TestABadNeedFailsOnlyItsOwnRequest(t *testing.T) {
	for what, bad := range map[string]facts.Need{"entity": name("bad"), "part": name("good")} {
		t.Run(what, func(t *testing.T) {
			from := &store{}
			from.setLevel("good", 1)
			calls, r := from.hold(t), newRig(t, from, Options{Concurrency: 1})
			r.begin(t.Context(), level("busy"))
			busy := receive(t, calls)
			innocent, guilty := r.begin(t.Context(), level("good")), r.begin(t.Context(), bad)
			r.awaitWaiters(3)
			busy.release <- nil
			for range 3 {
				call := receive(t, calls)
				if slices.ContainsFunc(call.needs, func(need facts.Need) bool { return need.Parts.Field("name") != nil }) {
					call.release <- errDown
				} else {
					call.release <- nil
				}
			}
			receive(t, innocent).wantLevel(t, 1)
			if got := receive(t, guilty); !errors.Is(got.err, errDown) {
				t.Fatalf("the bad need got %+v", got)
			}
		})
	}
}

// twoSources routes groups to a source of their own.
type twoSources struct{ users, groups *store }

func (s *twoSources) Route(name types.EntityType) facts.Source {
	if name == "Group" {
		return s.groups
	}
	return s.users
}

func (s *twoSources) Fetch(ctx context.Context, query *facts.Query) ([]*facts.Entity, error) {
	return s.Route(query.Needs[0].UID.Type).Fetch(ctx, query)
}

func TestASlowSourceHoldsUpOnlyThoseWhoNeedIt(t *testing.T) {
	sources := &twoSources{&store{}, &store{}}
	sources.users.setLevel("a", 1)
	calls, r := sources.groups.hold(t), newRig(t, sources.users, Options{Concurrency: 1})
	r.source = sources
	r.begin(t.Context(), facts.Need{UID: group("g"), Parts: facts.Presence})
	receive(t, calls)
	receive(t, r.begin(t.Context(), level("a"))).wantLevel(t, 1)
}

// The order: a load reads level 1; level 2 is written and announced; a second request starts; the first load ends.
func TestAnEventOvertakesALoad(t *testing.T) {
	for kind, event := range eventsFor("a") {
		t.Run(kind, func(t *testing.T) {
			from := &store{}
			from.setLevel("a", 1)
			calls, r := from.hold(t), newRig(t, from, Options{})
			early := r.begin(t.Context(), level("a"))
			old := receive(t, calls)
			from.setLevel("a", 2)
			r.invalidate(event)
			late := r.begin(t.Context(), level("a"))
			fresh := receive(t, calls)

			old.release <- nil
			receive(t, early).wantLevel(t, 1)
			if held := r.peek("a"); held != nil {
				t.Fatalf("the stale load was stored: %+v", held)
			}
			fresh.release <- nil
			receive(t, late).wantLevel(t, 2)
			wantLevel(t, r.peek("a"), 2)
		})
	}
}

func bossLevel() facts.Need {
	return facts.Need{UID: user("a"), Parts: &facts.Parts{Fields: []facts.Field{{Name: "boss", Parts: attr("level")}}}}
}

func TestAJoinerGetsNothingThatWasReadAheadBeforeItsEvent(t *testing.T) {
	from := &store{}
	from.set(user("a"), types.RecordMap{"boss": user("b")})
	from.setLevel("b", 1)
	calls, r := from.hold(t), newRig(t, from, Options{})
	leader := r.begin(t.Context(), bossLevel())
	call := receive(t, calls)
	r.invalidate(eventsFor("b")["uid"])
	joiner := r.begin(t.Context(), bossLevel())
	r.awaitWaiters(2)
	call.release <- nil
	if got := receive(t, leader); len(got.found) != 2 {
		t.Errorf("the leader got %+v, want what was read ahead too", got)
	}
	if got := receive(t, joiner); len(got.found) != 1 || r.peek("b") != nil || r.peek("a") == nil {
		t.Errorf("the joiner got %+v, and memory holds %+v of the boss", got, r.peek("b"))
	}
}

func TestAnswersAboutAncestorsAreNeitherKeptNorSharedAcrossAnEvent(t *testing.T) {
	from := &store{}
	calls, r := from.hold(t), newRig(t, from, Options{})
	hold := from.after
	from.after = func(ctx context.Context, query *facts.Query, _ []*facts.Entity) ([]*facts.Entity, error) {
		in := map[types.EntityUID]bool{group("g"): from.calls.Load() == 1}
		return hold(ctx, query, []*facts.Entity{facts.Found(query.Schema, facts.Entity{UID: user("a"), Known: query.Needs[0].Parts, In: in})})
	}
	need := facts.Need{UID: user("a"), Parts: &facts.Parts{Parents: true, Ancestors: []types.EntityUID{group("g")}}}
	r.begin(t.Context(), need)
	call := receive(t, calls)
	r.invalidate(ledger.Event{UIDs: []types.EntityUID{group("between")}})
	joiner := r.begin(t.Context(), need)
	r.awaitWaiters(2)
	call.release <- nil
	receive(t, calls).release <- nil
	if got := receive(t, joiner); got.err != nil || got.found[0].In[group("g")] || r.peek("a").In != nil {
		t.Fatalf("got %+v, and memory holds %+v", got, r.peek("a"))
	}
}

func TestCloseFailsWaitingAndLaterRequests(t *testing.T) {
	from := &store{}
	from.hold(t)
	r := newRig(t, from, Options{Concurrency: 1})
	running, startTimer := r.begin(t.Context(), level("a")), r.begin(t.Context(), level("b"))
	r.awaitWaiters(2)
	_ = r.Close()
	for _, got := range []outcome{receive(t, running), receive(t, startTimer), r.fetch(t.Context(), level("c"))} {
		if !errors.Is(got.err, errClosed) {
			t.Errorf("got %+v", got)
		}
	}
}
